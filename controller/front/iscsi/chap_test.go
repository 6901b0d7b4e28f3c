package iscsi

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/scsi"
)

var mutual = CHAP{"alice", "open sesame!", "array", "close sesame!"}

func withCHAP(f *fixture) { f.chap = mutual }

func TestLibiscsiLogsInWithCHAP(t *testing.T) {
	f := start(t, withCHAP)
	const target = "?target_user=array&target_password="
	for _, c := range []struct{ credentials, query, want string }{
		{"alice%open sesame!@", "", "Vendor:BASALT"},
		{"alice%open sesame!@", target + "close sesame!", "Vendor:BASALT"},
		{"alice%open sesame!@", target + "open sesame!", "Invalid CHAP_R"},
		{"alice%close sesame!@", "", "Authentication failure"},
		{"bob%open sesame!@", "", "Authentication failure"},
		{"", "", "Authentication failure"},
	} {
		url := fmt.Sprintf("iscsi://%s%s/%s/1%s", c.credentials, f.address, testTarget, c.query)
		if output, _ := f.try("iscsi-inq", "-i", testHost, url); !strings.Contains(output, c.want) {
			t.Errorf("%s does not print %q:\n%s", url, c.want, output)
		}
	}
	f.run([]string{"Target:" + testTarget}, "iscsi-ls", "-i", testHost, "iscsi://"+f.address)
}

// libiscsi offers None after CHAP even when it will accept only a target that proves itself.
func TestDiscoveryUsesCHAPIfItIsPreferred(t *testing.T) {
	f := start(t, withCHAP)
	url := "iscsi://alice%open sesame!@" + f.address + "?target_user=array&target_password=close sesame!"
	f.run([]string{"Target:" + testTarget}, "iscsi-ls", "-i", testHost, url)

	for methods, want := range map[string]string{"CHAP,None": "CHAP", "None,CHAP": "None", "SRP,None": "None"} {
		i := f.dial()
		i.secure(0, pair{"InitiatorName", testHost}, pair{"SessionType", "Discovery"}, pair{"AuthMethod", methods})
		if got := i.settled["AuthMethod"]; got != want {
			t.Errorf("of %s the target chose %q, want %s", methods, got, want)
		}
	}
}

// secure sends a request that asks to leave the security stage.
func (i *initiator) secure(status uint16, offers ...pair) {
	i.Helper()
	i.send(i.loginHeader(flagTransit|byte(stageFullFeature)), encodeText(offers))
	i.expectLogin(status)
}

// challenged returns an initiator that has been challenged, and the keys that would let it in.
func (f *fixture) challenged() (*initiator, []pair) {
	i := f.dial()
	i.secure(0, append([]pair{{"AuthMethod", "None,CHAP"}}, normalNames...)...)
	i.secure(0, pair{"CHAP_A", "99,7,5"})
	id, err := strconv.Atoi(i.settled["CHAP_I"])
	f.check(err)
	proof := sha256.Sum256(slices.Concat([]byte{byte(id)}, []byte(mutual.Secret), decodeBinary(i.settled["CHAP_C"])))
	return i, []pair{{"CHAP_N", mutual.User}, {"CHAP_R", "0b" + base64.StdEncoding.EncodeToString(proof[:])}}
}

func TestCHAPCannotBeSkipped(t *testing.T) {
	f := start(t, withCHAP)
	honest, proof := f.challenged()
	honest.secure(0, proof...)

	f.dial().secure(statusAuthentication, normalNames...)
	f.dial().secure(statusAuthentication, append([]pair{{"AuthMethod", "None"}}, normalNames...)...)
	for _, answer := range []func(i *initiator, own []pair) []pair{
		func(*initiator, []pair) []pair { return nil },
		func(*initiator, []pair) []pair { return proof }, // of another challenge
		func(_ *initiator, own []pair) []pair { return append(own, pair{"CHAP_I", "1"}) },
		func(i *initiator, own []pair) []pair {
			return append(own, pair{"CHAP_I", "1"}, pair{"CHAP_C", i.settled["CHAP_C"]})
		},
	} {
		i, own := f.challenged()
		i.secure(statusAuthentication, answer(i, own)...)
		i.expectClosed()
	}
	secondThoughts, _ := f.challenged()
	secondThoughts.secure(statusInitiatorError, pair{"AuthMethod", "None"})
	secondThoughts.expectClosed()
	sameISID := f.dial()
	sameISID.isid = honest.isid
	sameISID.offer(normalNames)
	sameISID.expectLogin(statusAuthentication)
	honest.expectNewSession()
	honest.testUnitReady()
	honest.expectStatus(scsi.StatusGood)
}

func FuzzCHAP(f *testing.F) {
	f.Add("CHAP", "5", "0x00", "1", "0bAA==")
	f.Add("None,CHAP", "8,7", "0b", "256", "0x1")
	f.Fuzz(func(t *testing.T, methods, algorithms, response, id, challenge string) {
		a := authentication{CHAP: mutual, required: true}
		offered := map[string]string{
			"AuthMethod": methods, "CHAP_A": algorithms, "CHAP_N": mutual.User, "CHAP_R": response, "CHAP_I": id, "CHAP_C": challenge,
		}
		for range 3 {
			if _, _ = a.answer(offered); a.check() == nil {
				t.Fatal("let in without the secret")
			}
		}
		if a.awaits == "CHAP_R" { // so that the fuzzer reaches the mutual half
			offered["CHAP_R"] = encodeBinary(a.response(a.id, a.Secret, a.challenge))
			_, _ = a.answer(offered)
		}
	})
}
