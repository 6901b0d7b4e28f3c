// Package mail composes a letter, and hands it to an SMTP server.
package mail

import (
	"bytes"
	"errors"
	"fmt"
	"mime"
	"mime/quotedprintable"
	"net/mail"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/basalt-storage/basalt/controller/shell"
)

const (
	// maxAddress is SMTP's own limit.
	maxAddress = 254
	// maxSubject keeps the header's line within SMTP's limit, however it has to be encoded.
	maxSubject = 160
)

// plainAddress needs no quoting, in a command or in a header.
var plainAddress = regexp.MustCompile(`^[A-Za-z0-9.!#$%&'*+/=?^_{|}~-]+@[A-Za-z0-9.-]+$`)

// ParseAddresses reads addresses as a mail program lists them, with commas or semicolons between. It drops people's names.
func ParseAddresses(typed string) (addresses []string, _ error) {
	typed = strings.TrimSpace(typed)
	if strings.ContainsFunc(typed, unicode.IsControl) {
		return nil, errors.New("an address cannot hold a line break or another control character")
	}
	list, err := mail.ParseAddressList(strings.ReplaceAll(typed, ";", ","))
	if err != nil || len(list) == 0 {
		return nil, fmt.Errorf("%.80q is not an address such as ops@example.com, or several with commas between", typed)
	}
	for _, a := range list {
		if len(a.Address) > maxAddress || !plainAddress.MatchString(a.Address) {
			return nil, fmt.Errorf("%.80q cannot be used: an address has at most %d characters, all ASCII, and needs no quotes", a.Address, maxAddress)
		}
		addresses = append(addresses, a.Address)
	}
	return addresses, nil
}

// A Letter is plain text. Its addresses are from ParseAddresses; its sender's name, subject and body may be anything.
type Letter struct {
	ID            string // letters and digits, and unique
	Date          time.Time
	Sender, From  string
	To            []string
	Subject, Body string
}

func (l Letter) compose() []byte {
	var text bytes.Buffer
	_, domain, _ := strings.Cut(l.From, "@")
	for _, header := range [][2]string{
		{"Date", l.Date.Format(time.RFC1123Z)},
		{"From", (&mail.Address{Name: shell.Clip(l.Sender, maxSubject), Address: l.From}).String()},
		{"To", strings.Join(l.To, ",\r\n ")},
		{"Subject", encodeSubject(l.Subject)},
		{"Message-ID", "<" + l.ID + "@" + domain + ">"},
		{"Auto-Submitted", "auto-generated"}, // so that nobody's absence is announced to the array
		{"MIME-Version", "1.0"},
		{"Content-Type", "text/plain; charset=utf-8"},
		{"Content-Transfer-Encoding", "quoted-printable"},
	} {
		fmt.Fprintf(&text, "%s: %s\r\n", header[0], header[1])
	}
	text.WriteString("\r\n")
	body := quotedprintable.NewWriter(&text)
	_, _ = body.Write([]byte(l.Body)) // a buffer takes everything
	body.Close()
	return text.Bytes()
}

// encodeSubject also breaks up what a reader would take for an encoded word, which could hide a line break.
func encodeSubject(subject string) string {
	return mime.QEncoding.Encode("utf-8", shell.Clip(strings.ReplaceAll(shell.Printable(subject), "=?", "= ?"), maxSubject))
}
