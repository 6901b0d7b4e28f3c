package iscsi

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/front/transport"
)

func TestNegotiation(t *testing.T) {
	i := start(t).connect(
		pair{"HeaderDigest", "MD5,None,CRC32C"}, pair{"DataDigest", "MD5"}, pair{"InitialR2T", "No"},
		pair{"ImmediateData", "Perhaps"}, pair{"MaxBurstLength", "0xfffc00"}, pair{"FirstBurstLength", "262144"},
		pair{"MaxConnections", "8"}, pair{"ErrorRecoveryLevel", "3"}, pair{"DefaultTime2Wait", "2"},
		pair{keySegment, "65536"}, pair{"X-com.example.key", "1"},
	)
	want := map[string]string{
		"HeaderDigest": "None", "DataDigest": "Reject", "InitialR2T": "No", "ImmediateData": "Reject",
		"MaxBurstLength": "4194304", "FirstBurstLength": "32768", "MaxConnections": "1", "ErrorRecoveryLevel": "Reject",
		"DefaultTime2Wait": "2", keySegment: "1048576", "X-com.example.key": "NotUnderstood", "TargetPortalGroupTag": "1",
	}
	if !maps.Equal(i.settled, want) {
		t.Errorf("got  %v\nwant %v", i.settled, want)
	}
}

func TestLoginInStagesAndPieces(t *testing.T) {
	i := start(t).dial()
	text := encodeText(append([]pair{{"AuthMethod", "CHAP,None"}}, normalNames...))
	i.send(i.loginHeader(flagContinue), text[:25])
	i.expectLogin(0)
	i.send(i.loginHeader(flagTransit|byte(stageOperational)), text[25:])
	i.expectLogin(0)
	if i.settled["AuthMethod"] != "None" {
		t.Errorf("the security stage settled %v", i.settled)
	}
	i.offer([]pair{{"InitiatorName", "iqn.2026-01.example.host:impostor"}}) // too late to count
	i.expectLogin(0)
	i.expectNewSession()
	i.testUnitReady()
	i.expectStatus(scsi.StatusGood)
}

func TestRefusedLogins(t *testing.T) {
	names := string(encodeText(normalNames))
	f := start(t)
	for name, c := range map[string]struct {
		text   string
		edit   func(*header)
		status uint16
	}{
		"no initiator":   {text: "TargetName=" + testTarget + "\x00", status: statusMissingParameter},
		"no target":      {text: "InitiatorName=" + testHost + "\x00", status: statusMissingParameter},
		"other target":   {text: names + "TargetName=iqn.other\x00", status: statusNotFound},
		"stranger":       {text: names + "InitiatorName=iqn.other\x00", status: statusForbidden},
		"long name":      {text: names + "InitiatorName=" + testHost + strings.Repeat("x", maxNameLength) + "\x00", status: statusInitiatorError},
		"session type":   {text: names + "SessionType=Boot\x00", status: statusSessionType},
		"only CHAP":      {names + "AuthMethod=CHAP\x00", func(h *header) { h[1] &^= 1 << 2 }, statusAuthentication},
		"no value":       {text: names + "Key\x00", status: statusInitiatorError},
		"no null":        {text: names + "Key=1", status: statusInitiatorError},
		"many keys":      {text: names + strings.Repeat("Key=1\x00", maxKeys), status: statusInitiatorError},
		"version":        {names, func(h *header) { h[3] = 1 }, statusVersion},
		"second socket":  {names, func(h *header) { h[15] = 1 }, statusNoSuchSession},
		"reserved stage": {names, func(h *header) { h[1]-- }, statusInitiatorError},
	} {
		t.Log(name)
		i := f.dial()
		h := i.loginHeader(toFullFeature)
		if c.edit != nil {
			c.edit(&h)
		}
		i.send(h, []byte(c.text))
		i.expectLogin(c.status)
		i.expectClosed()
	}
}

func TestAKeyIsNegotiatedOnce(t *testing.T) {
	f := start(t)
	for _, again := range []pair{{"MaxBurstLength", "512"}, {"HeaderDigest", "CRC32C"}} {
		i := f.dial()
		i.send(i.loginHeader(byte(stageOperational)<<2), encodeText(slices.Concat(normalNames, eager)))
		i.expectLogin(0)
		i.offer([]pair{{"HeaderDigest", "None"}, again})
		i.expectLogin(statusInitiatorError)
		i.expectClosed()
	}
}

func TestACommandDuringLoginIsRefused(t *testing.T) {
	i := start(t).dial()
	i.send(i.loginHeader(flagTransit|byte(stageOperational)), encodeText(normalNames))
	i.expectLogin(0)
	i.testUnitReady()
	i.expectLogin(statusNotDuringLogin)
	i.expectClosed()
}

func TestEndlessLoginTextIsRefused(t *testing.T) {
	i := start(t).dial()
	piece := bytes.Repeat([]byte("x"), maxText/4)
	for _, status := range []uint16{0, 0, 0, 0, statusInitiatorError} {
		i.send(i.loginHeader(flagContinue), piece)
		i.expectLogin(status)
	}
	i.expectClosed()
}

func TestSilentConnectionTimesOut(t *testing.T) {
	start(t, func(f *fixture) { f.server.timeouts.login = time.Millisecond }).dial().expectClosed()
}

func TestIdleConnectionsDoNotLockHostsOut(t *testing.T) {
	f := start(t)
	established, oldest := f.connect(), f.dial()
	for range transport.MaxPending {
		f.dial()
	}
	oldest.expectClosed()
	f.connect().ping()
	established.ping()
}

func TestSessionLimits(t *testing.T) {
	f := start(t)
	logIn := func(host int, status uint16) {
		i := f.dial()
		i.offer([]pair{{"InitiatorName", fmt.Sprint(testHost, host)}, {"TargetName", testTarget}})
		i.expectLogin(status)
	}
	for host := range maxSessions / maxSessionsPerInitiator {
		for range maxSessionsPerInitiator {
			logIn(host, 0)
		}
		logIn(host, statusOutOfResources)
	}
	logIn(-1, statusOutOfResources)
}

func TestReinstatementWaitsForTheOldSessionsWrites(t *testing.T) {
	t.Parallel()
	writes := newGate()
	f := start(t, writes.before("write"), func(f *fixture) { f.server.timeouts.login = 3 * time.Second })
	old := f.connect()
	old.send(old.write(0, 4096), realBytes(t, 4096))
	<-writes.entered

	again := func(status uint16) *initiator {
		i := f.dial()
		i.isid = old.isid
		i.offer(normalNames)
		i.expectLogin(status)
		return i
	}
	again(statusUnavailable)
	old.expectClosed()
	close(writes.open)
	again(0).ping()
}

func TestDiscoverySplitsLongText(t *testing.T) {
	portal := strings.Repeat("long.", 100) + "example"
	i := start(t, func(f *fixture) { f.server.config.Portals = []string{portal + ":860"} }).
		logIn(pair{"SessionType", "Discovery"}, pair{keySegment, "512"})
	var text []byte
	exchange := func(flags byte, tag uint32, request string) *header {
		h := i.request(opText, flags)
		h.set(transferTag, tag)
		i.send(h, []byte(request))
		response, data := i.expect(opTextResponse)
		if text = append(text, data...); len(data) > 512 {
			t.Errorf("a segment of %d bytes", len(data))
		}
		return response
	}
	h := exchange(flagContinue, noTag, "SendTar")
	h = exchange(flagFinal, h.get(transferTag), "gets=All\x00")
	for !h.has(flagFinal) {
		h = exchange(flagFinal, h.get(transferTag), "")
	}
	got, err := parseText(text)
	if err != nil || !slices.Equal(got, []pair{{"TargetName", testTarget}, {"TargetAddress", portal + ":860,1"}}) {
		t.Errorf("got %q, %v", got, err)
	}
	i.testUnitReady() // discovery gives no access to volumes
	i.expect(opReject)
	i.expectClosed()
}

func TestPortalTakesTheListenersPort(t *testing.T) {
	for configured, want := range map[string]string{
		"array.example": "array.example:3260", "array.example:1": "array.example:1",
		"2001:db8::1": "[2001:db8::1]:3260", "[2001:db8::1]": "[2001:db8::1]:3260",
	} {
		if got := new(Server).Portals([]string{configured}, "192.0.2.1:3260")[0]; got != want {
			t.Errorf("portal %q is given out as %q, want %q", configured, got, want)
		}
	}
}

func TestTheFirstBurstIsNoLongerThanAnyOther(t *testing.T) {
	i := start(t).dial()
	i.offer(append([]pair{{"FirstBurstLength", "32768"}, {"MaxBurstLength", "16384"}}, normalNames...))
	if _, text := i.expect(opLoginResponse); !strings.Contains(string(text), "FirstBurstLength=16384") {
		t.Errorf("the answers are %q", text)
	}
}

func TestDiscoveryIsToldThePortalGroup(t *testing.T) {
	if i := start(t).logIn(pair{"SessionType", "Discovery"}); i.settled["TargetPortalGroupTag"] != portalGroup {
		t.Errorf("the answers are %v", i.settled)
	}
}

func TestDeclarationsNeedNoAnswer(t *testing.T) {
	i := start(t).connect(pair{"X#NodeArchitecture", "ExampleOS/1"})
	if answer, found := i.settled["X#NodeArchitecture"]; found {
		t.Errorf("the architecture was answered with %q", answer)
	}
	i.send(i.immediate(opText, flagFinal), encodeText([]pair{{"InitiatorAlias", "web1"}}))
	if _, text := i.expect(opTextResponse); len(text) > 0 {
		t.Errorf("the alias was answered with %q", text)
	}
}
