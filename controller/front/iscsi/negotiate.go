package iscsi

import (
	"slices"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/controller/front/transport"
)

const (
	keySegment = "MaxRecvDataSegmentLength"

	// The range of the keys that are lengths.
	minLength = 512
	maxLength = 1<<24 - 1
)

// parameters are the results of negotiation that the target has to act on.
type parameters struct {
	initialR2T    bool
	immediateData bool
	firstBurst    int
	maxBurst      int
	peerSegment   int // the initiator's MaxRecvDataSegmentLength
	digests       transport.Digests
}

// standardParameters hold for any key that the initiator does not mention.
var standardParameters = parameters{
	initialR2T: true, immediateData: true, firstBurst: 64 << 10, maxBurst: 256 << 10, peerSegment: 8 << 10,
}

// negotiate takes one operational key and returns its answer, or "" if it needs none. The
// target never makes an offer of its own, since some initiators give up on a key they do not know.
func (p *parameters) negotiate(offer pair, firstBurstLimit int) string {
	if slices.Contains([]string{answerRejected, answerNotUnderstood, answerIrrelevant}, offer.value) {
		return ""
	}
	switch offer.key {
	case keySegment:
		if lesser(&p.peerSegment, offer.value, maxLength) == answerRejected {
			return answerRejected
		}
		return ""
	case "FirstBurstLength":
		return lesser(&p.firstBurst, offer.value, firstBurstLimit)
	case "MaxBurstLength":
		return lesser(&p.maxBurst, offer.value, maxBurst)
	case "HeaderDigest":
		return chooseDigest(&p.digests.Header, offer.value)
	case "DataDigest":
		return chooseDigest(&p.digests.Data, offer.value)
	case "InitialR2T":
		return either(&p.initialR2T, offer.value)
	case "ImmediateData":
		return either(&p.immediateData, offer.value)
	}
	return fixedAnswer(offer)
}

// fixedAnswer settles the keys whose outcome changes nothing in the target.
func fixedAnswer(offer pair) string {
	switch offer.key {
	case "TaskReporting":
		return choose(offer.value, "RFC3720")
	case "MaxConnections", "MaxOutstandingR2T":
		return atMost(offer.value, 1, 65535, 1)
	case "ErrorRecoveryLevel":
		return atMost(offer.value, 0, 2, 0)
	case "DefaultTime2Retain":
		return atMost(offer.value, 0, 3600, 0)
	case "DefaultTime2Wait":
		return atMost(offer.value, 0, 3600, 3600)
	case "iSCSIProtocolLevel":
		return atMost(offer.value, 0, 31, 1)
	case "DataPDUInOrder", "DataSequenceInOrder":
		return "Yes"
	case "IFMarker", "OFMarker":
		return "No"
	case "IFMarkInt", "OFMarkInt":
		return answerRejected
	}
	return answerNotUnderstood
}

// choose takes the first value in the initiator's list that is one of ours.
func choose(list string, ours ...string) string {
	for value := range strings.SplitSeq(list, ",") {
		if slices.Contains(ours, value) {
			return value
		}
	}
	return answerRejected
}

func chooseDigest(on *bool, list string) string {
	answer := choose(list, "CRC32C", "None")
	*on = answer == "CRC32C"
	return answer
}

func either(result *bool, offer string) string {
	if offer != "Yes" && offer != "No" {
		return answerRejected
	}
	*result = offer == "Yes"
	return offer
}

func lesser(result *int, offer string, ours int) string {
	n, ok := parseNumber(offer, minLength, maxLength)
	if !ok {
		return answerRejected
	}
	*result = min(n, ours)
	return strconv.Itoa(*result)
}

func atMost(offer string, low, high, ours int) string {
	n, ok := parseNumber(offer, low, high)
	if !ok {
		return answerRejected
	}
	return strconv.Itoa(min(n, ours))
}

func parseNumber(text string, low, high int) (int, bool) {
	base := 10
	if digits, found := strings.CutPrefix(strings.ToLower(text), "0x"); found {
		text, base = digits, 16
	}
	n, err := strconv.ParseUint(text, base, 24)
	return int(n), err == nil && low <= int(n) && int(n) <= high
}
