package iscsi

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

type stage byte

const (
	stageSecurity    stage = 0
	stageOperational stage = 1
	stageFullFeature stage = 3
)

// portalGroup is the tag of the only portal group.
const portalGroup = "1"

// A refusal ends a login with a status class and detail.
type refusal struct {
	status uint16
	reason string
}

func (r *refusal) Error() string { return r.reason }

const (
	statusInitiatorError   = 0x0200
	statusAuthentication   = 0x0201
	statusForbidden        = 0x0202
	statusNotFound         = 0x0203
	statusVersion          = 0x0205
	statusMissingParameter = 0x0207
	statusSessionType      = 0x0209
	statusNoSuchSession    = 0x020a
	statusNotDuringLogin   = 0x020b
	statusUnavailable      = 0x0301
	statusOutOfResources   = 0x0302
)

func refuse(status uint16, format string, args ...any) error {
	return &refusal{status, fmt.Sprintf(format, args...)}
}

// A login takes a connection to the full feature phase, one request and one response at a time.
type login struct {
	*connection
	deadline time.Time

	started    bool
	stage      stage
	identified bool   // the first request has been read whole, and its names accepted
	declared   bool   // our segment length has been sent
	text       []byte // of a request that continues in the next PDU
	textLeft   int
	mentioned  map[string]bool // the keys so far, which textLeft bounds
	security   authentication
}

func (c *connection) logIn() error {
	l := login{connection: c, deadline: time.Now().Add(c.server.timeouts.login), textLeft: maxText, mentioned: make(map[string]bool)}
	if err := c.socket.SetReadDeadline(l.deadline); err != nil {
		return err
	}
	for l.stage != stageFullFeature {
		if err := l.exchange(); err != nil {
			return err
		}
	}
	c.in.Digests, c.out.Digests = c.parameters.digests, c.parameters.digests
	if c.discovery {
		return c.socket.SetReadDeadline(time.Now().Add(c.server.timeouts.discovery))
	}
	return c.socket.SetReadDeadline(time.Time{})
}

func (l *login) exchange() error {
	request, err := l.in.next()
	if err != nil {
		return err
	}
	if request.opcode() != opLogin && !l.started {
		return violation("opcode %#x before login", request.opcode())
	}
	response := newHeader(opLoginResponse, 0, request.get(taskTag))
	copy(response[8:14], request[8:14])
	answers, err := l.answer(request, &response)
	if err != nil {
		refused := &refusal{status: statusInitiatorError}
		if !errors.As(err, &refused) && !errors.Is(err, errProtocol) {
			return err
		}
		response[1] = 0
		be.PutUint16(response[36:], refused.status)
	}
	l.sequence.stamp(&response, true)
	l.out.add(&response, encodeText(answers))
	_ = l.socket.SetWriteDeadline(time.Now().Add(l.server.timeouts.stall)) // if it fails, so does the write
	return cmp.Or(err, l.out.Flush(l.socket))
}

func (l *login) answer(request, response *header) ([]pair, error) {
	if err := l.checkHeader(request); err != nil {
		return nil, err
	}
	response[1] = byte(l.stage) << 2
	var err error
	if l.text, err = l.in.appendText(l.text, l.textLeft); err != nil || request.has(flagContinue) {
		return nil, err
	}
	offers, err := parseText(l.text)
	if err != nil {
		return nil, err
	}
	l.text, l.textLeft = nil, l.textLeft-len(l.text)
	answers, err := l.answerKeys(offers)
	if err == nil && request.has(flagTransit) && l.security.awaits == "" {
		err = l.transit(stage(request[1]&3), response)
	}
	if err != nil {
		return nil, err
	}
	return answers, nil
}

func (l *login) checkHeader(request *header) error {
	current, next := stage(request[1]>>2&3), stage(request[1]&3)
	isid := [6]byte(request[8:])
	if !l.started {
		l.started, l.stage, l.name.isid = true, current, isid
		l.sequence = sequence{statSN: request.get(expStatSN), expCmdSN: request.get(cmdSN)}
	}
	switch {
	case request.opcode() != opLogin:
		return refuse(statusNotDuringLogin, "opcode %#x during login", request.opcode())
	case request[3] != 0:
		return refuse(statusVersion, "version %d or later is required", request[3])
	case be.Uint16(request[14:]) != 0:
		return refuse(statusNoSuchSession, "a connection cannot join an existing session")
	case isid != l.name.isid:
		return violation("the ISID changed during login")
	case current != l.stage || current > stageOperational:
		return violation("a login request for stage %d", current)
	case request.has(flagTransit) && request.has(flagContinue):
		return violation("a change of stage in the middle of text")
	case request.has(flagTransit) && (next <= current || next == 2):
		return violation("a change from stage %d to %d", current, next)
	}
	return nil
}

func (l *login) answerKeys(offers []pair) (answers []pair, err error) {
	offered, err := l.collect(offers)
	if err != nil {
		return nil, err
	}
	if !l.identified {
		if err := l.identify(offered); err != nil {
			return nil, err
		}
		answers = append(answers, pair{"TargetPortalGroupTag", portalGroup})
	}
	proofs, err := l.authenticate(offered)
	if err != nil {
		return nil, err
	}
	answers = append(answers, proofs...)
	burst := l.parameters.maxBurst // which the first may not exceed, whichever key comes first
	lesser(&burst, offered["MaxBurstLength"], maxBurst)
	for _, offer := range offers {
		if isSecurityKey(offer.key) || slices.Contains(nameKeys, offer.key) {
			continue
		}
		if answer := l.parameters.negotiate(offer, min(burst, l.server.allowance.Unasked)); answer != "" {
			answers = append(answers, pair{offer.key, answer})
		}
	}
	if l.stage == stageOperational && !l.declared {
		l.declared = true
		answers = append(answers, pair{keySegment, strconv.Itoa(maxSegment)})
	}
	return answers, nil
}

// collect refuses a key that has come before, but for the names: libiscsi repeats them in each stage.
func (l *login) collect(offers []pair) (map[string]string, error) {
	offered := make(map[string]string)
	for _, offer := range offers {
		if l.mentioned[offer.key] && !slices.Contains(nameKeys, offer.key) {
			return nil, violation("the key %q came twice in one login", offer.key)
		}
		l.mentioned[offer.key], offered[offer.key] = true, offer.value
	}
	return offered, nil
}

func (l *login) authenticate(offered map[string]string) ([]pair, error) {
	if l.stage == stageSecurity {
		return l.security.answer(offered)
	}
	return nil, l.security.check()
}

// nameKeys are declarations, which need no answer.
var nameKeys = []string{"InitiatorName", "InitiatorAlias", "TargetName", "SessionType", "X#NodeArchitecture"}

// identify reads the names from the first request. Later ones cannot change them.
func (l *login) identify(named map[string]string) error {
	initiator, target, kind := named["InitiatorName"], named["TargetName"], cmp.Or(named["SessionType"], "Normal")
	if len(initiator) > maxNameLength {
		return violation("an initiator name of more than %d bytes", maxNameLength)
	}
	l.identified, l.name.initiator, l.discovery = true, strings.ToLower(initiator), kind == "Discovery"
	l.security.CHAP = l.server.config.CHAP(l.name.initiator)
	l.security.required = l.security.Secret != "" && !l.discovery
	switch {
	case initiator == "":
		return refuse(statusMissingParameter, "no InitiatorName")
	case l.discovery:
		return nil
	case kind != "Normal":
		return refuse(statusSessionType, "no session type %.80q", kind)
	case target == "":
		return refuse(statusMissingParameter, "no TargetName")
	case !strings.EqualFold(target, l.server.config.TargetName):
		return refuse(statusNotFound, "no target %.223q", target)
	case !l.server.config.Masking.Known(l.name.initiator):
		return refuse(statusForbidden, "the initiator belongs to no host")
	}
	return nil
}

func (l *login) transit(next stage, response *header) error {
	if err := l.security.check(); err != nil {
		return err
	}
	if next == stageFullFeature {
		if !l.discovery {
			if err := l.server.establish(l.connection, l.deadline); err != nil {
				return err
			}
		}
		be.PutUint16(response[14:], l.server.newHandle())
	}
	response[1] |= flagTransit | byte(next)
	l.stage = next
	return nil
}
