package iscsi

import (
	"strings"
)

// A textExchange is a text request and its response, either of which may take several PDUs.
// A session has one at a time, and only the receiver touches it.
type textExchange struct {
	request  []byte
	response []byte // what has not been sent
}

// textTag is the transfer tag with which the initiator continues an exchange.
const textTag = 1

func (s *session) onText(h *header) (err error) {
	exchange := &s.text
	if h.get(transferTag) == noTag {
		*exchange = textExchange{}
	}
	if len(exchange.response) > 0 && h.dataLength() > 0 {
		return violation("new text before the last answer was fetched")
	}
	if exchange.request, err = s.in.appendText(exchange.request, maxText); err != nil {
		return err
	}
	if !h.has(flagContinue) && len(exchange.request) > 0 {
		offers, err := parseText(exchange.request)
		if err != nil {
			return err
		}
		*exchange = textExchange{response: encodeText(s.answerText(offers))}
	}
	s.Reply(exchange.next(h, s.parameters.peerSegment))
	return nil
}

func (e *textExchange) next(request *header, segment int) message {
	h, data := newHeader(opTextResponse, 0, request.get(taskTag)), e.response[:min(len(e.response), segment)]
	e.response = e.response[len(data):]
	h.set(transferTag, textTag)
	switch {
	case len(e.response) > 0:
		h[1] = flagContinue
	case request.has(flagFinal):
		h[1] = flagFinal
		h.set(transferTag, noTag)
	}
	return message{Header: h, Data: data}
}

func (s *session) answerText(offers []pair) (answers []pair) {
	for _, offer := range offers {
		switch offer.key {
		case "SendTargets":
			answers = append(answers, s.targets(offer.value)...)
		case "InitiatorAlias": // a declaration, which needs no answer
		case keySegment:
			s.Lock()
			answer := s.parameters.negotiate(offer, 0)
			s.Unlock()
			if answer != "" {
				answers = append(answers, pair{offer.key, answer})
			}
		default:
			answers = append(answers, pair{offer.key, answerNotUnderstood})
		}
	}
	return answers
}

// targets answers SendTargets. An initiator that belongs to no host is told of none.
func (s *session) targets(which string) []pair {
	config := &s.server.config
	asked := which == "All" || which == "" || strings.EqualFold(which, config.TargetName)
	if !asked || !config.Masking.Known(s.name.initiator) {
		return nil
	}
	answers := []pair{{"TargetName", config.TargetName}}
	for _, address := range s.server.Portals(config.Portals, s.socket.LocalAddr().String()) {
		answers = append(answers, pair{"TargetAddress", address + "," + portalGroup})
	}
	return answers
}
