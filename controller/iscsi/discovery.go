package iscsi

import (
	"net"
	"net/netip"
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
	s.reply(exchange.next(h, s.parameters.peerSegment))
	return nil
}

func (e *textExchange) next(request *header, segment int) message {
	m := message{newHeader(opTextResponse, 0, request.get(taskTag)), e.response[:min(len(e.response), segment)]}
	e.response = e.response[len(m.data):]
	m.header.set(transferTag, textTag)
	switch {
	case len(e.response) > 0:
		m.header[1] = flagContinue
	case request.has(flagFinal):
		m.header[1] = flagFinal
		m.header.set(transferTag, noTag)
	}
	return m
}

func (s *session) answerText(offers []pair) (answers []pair) {
	for _, offer := range offers {
		switch offer.key {
		case "SendTargets":
			answers = append(answers, s.targets(offer.value)...)
		case keySegment:
			s.mu.Lock()
			answer := s.parameters.negotiate(offer, 0)
			s.mu.Unlock()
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
	for _, address := range s.server.portals(s.socket.LocalAddr().String()) {
		answers = append(answers, pair{"TargetAddress", address + "," + portalGroup})
	}
	return answers
}

// portals lists the addresses for an initiator that has reached this one. A listener on all the
// machine's addresses counts only as the one reached, since initiators wait a long time for
// those that they have no route to.
func (s *Server) portals(reached string) (addresses []string) {
	for _, configured := range s.config.Portals {
		addresses = append(addresses, portalAddress(configured, reached))
	}
	if len(addresses) > 0 {
		return addresses
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	addresses = []string{reached}
	here, _ := netip.ParseAddrPort(reached)
	for _, listener := range s.listeners {
		at, err := netip.ParseAddrPort(listener.Addr().String())
		if at.Addr().IsUnspecified() {
			at = netip.AddrPortFrom(here.Addr(), at.Port())
		}
		if err == nil && at != here && (here.Addr().IsLoopback() || !at.Addr().IsLoopback()) {
			addresses = append(addresses, at.String())
		}
	}
	return addresses
}

func portalAddress(configured, local string) string {
	if _, _, err := net.SplitHostPort(configured); err == nil {
		return configured
	}
	_, port, _ := net.SplitHostPort(local)
	return net.JoinHostPort(strings.Trim(configured, "[]"), port)
}
