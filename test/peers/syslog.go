package peers

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

const rsyslogConfig = `
global(processInternalMessages="on" workDirectory="%[1]s" defaultNetstreamDriverCAFile="%[2]s" defaultNetstreamDriverCertFile="%[3]s" defaultNetstreamDriverKeyFile="%[4]s")
module(load="imudp")
module(load="imtcp")
input(type="imudp" name="udp" address="127.0.0.1" port="%[5]d")
input(type="imtcp" name="tcp" address="127.0.0.1" port="0" listenPortFileName="%[1]s/tcp")
input(type="imtcp" name="tls" address="127.0.0.1" port="0" listenPortFileName="%[1]s/tls"
	streamDriver.name="ossl" streamDriver.mode="1" streamDriver.authMode="anon")
template(name="parsed" type="list" option.jsonf="on") {
	property(outname="Transport" name="inputname" format="jsonf")
	property(outname="Version" name="protocol-version" format="jsonf")
	property(outname="Priority" name="pri-text" format="jsonf")
	property(outname="At" name="timereported" dateFormat="rfc3339" format="jsonf")
	property(outname="Host" name="hostname" format="jsonf")
	property(outname="App" name="app-name" format="jsonf")
	property(outname="ID" name="msgid" format="jsonf")
	property(outname="Text" name="msg" format="jsonf")
}
if $inputname != "rsyslogd" then action(type="omfile" file="%[1]s/inbox" template="parsed")
`

// A Line is a message as rsyslog has parsed it.
type Line struct{ Transport, Version, Priority, At, Host, App, ID, Text string }

// A SyslogServer is rsyslogd.
type SyslogServer struct {
	Inbox[Line]
	Addresses map[string]string // by transport: udp, tcp and tls
}

// StartSyslogServer runs one until the test ends.
func StartSyslogServer(tb testing.TB, c Certificate) *SyslogServer {
	program := unpacked(tb, "rsyslog/usr/sbin/rsyslogd")
	harness.Require(tb, program)
	modules, err := filepath.Glob(unpacked(tb, "rsyslog/usr/lib/*-linux-gnu/rsyslog"))
	must(tb, err)
	// rsyslog cannot say which UDP port it was given, so it takes over one of ours.
	reserved, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(tb, err)
	udp, dir := reserved.LocalAddr().(*net.UDPAddr), tb.TempDir()
	config := filepath.Join(dir, "rsyslog.conf")
	must(tb, os.WriteFile(config, fmt.Appendf(nil, rsyslogConfig, dir, c.AuthorityFile, c.file, c.keyFile, udp.Port), 0o600))
	command := exec.Command(program, "-n", "-iNONE", "-f", config, "-M", modules[0])
	command.Env = append(os.Environ(), "LD_LIBRARY_PATH="+filepath.Dir(modules[0]))
	reserved.Close()
	launch(tb, command)
	return &SyslogServer{Inbox[Line]{tb, filepath.Join(dir, "inbox")}, map[string]string{
		"udp": udp.String(), "tcp": addressIn(tb, filepath.Join(dir, "tcp")), "tls": addressIn(tb, filepath.Join(dir, "tls")),
	}}
}
