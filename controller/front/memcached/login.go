package memcached

import "bytes"

// textLogin is command for a client that has yet to authenticate. It takes only a set, of any
// key, to a user and a password with a space between them.
func (c textProtocol) textLogin(words [][]byte, following []byte) int {
	length, ok := 0, len(words) >= 5 && string(words[0]) == "set"
	if ok {
		length, ok = parseLength(words[4])
	}
	switch {
	case !ok:
		c.line("CLIENT_ERROR unauthenticated")
		return 0
	case length > maxCredentials:
		c.line("CLIENT_ERROR unauthenticated")
		c.discard = length + 2
		return 0
	case len(following) < length+2:
	case !endsAt(following, length):
		c.line("CLIENT_ERROR bad command line termination")
	default:
		if pair := c.split(following[:length]); len(pair) < 2 {
			c.line("CLIENT_ERROR bad authentication token format")
		} else {
			c.line(choose(c.authenticate(c.login, pair[0], pair[1]), "STORED", "CLIENT_ERROR authentication failure"))
		}
	}
	return length + 2
}

// binaryLogin is SASL with the mechanism PLAIN (RFC 4616), whose message is an identity to act
// as, a user and a password, with NULs between them.
func (c binaryProtocol) binaryLogin(p *packet) {
	const mechanism = "PLAIN"
	login := c.server.policy.Load().Login
	_, credentials, _ := bytes.Cut(p.value, []byte{0})
	user, password, _ := bytes.Cut(credentials, []byte{0})
	switch {
	case login == nil:
		c.refuse(p, statusUnknown)
	case p.verb == verbListMechanisms:
		c.respondText(p, statusOK, mechanism)
	case string(p.key) == mechanism && c.authenticate(login, user, password):
		c.respondText(p, statusOK, "Authenticated")
	default:
		c.refuse(p, statusAuthError)
	}
}

func (c *connection) authenticate(login Login, user, password []byte) bool {
	c.count(authCmds)
	if login.Admits(user, password) {
		c.login = nil
		return true
	}
	c.count(authErrors)
	c.login = login
	if c.failures++; c.failures == maxLoginFailures {
		c.end(errNoLogin)
	}
	return false
}
