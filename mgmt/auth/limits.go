package auth

import "time"

const (
	MaxUsers  = 256
	MaxTokens = 256
	// A password is measured in characters.
	MinPasswordLength, MaxPasswordLength = 8, 256

	// MaxSessions bounds all sessions, and MaxSessionsEach those of one user or token. The least
	// recently used makes way.
	MaxSessions, MaxSessionsEach = 1024, 32
	// A session ends after SessionIdle without use, and after SessionLife in any case.
	SessionIdle, SessionLife = 2 * time.Hour, 24 * time.Hour

	// MaxCertificateSize bounds a chain, and a key, in PEM.
	MaxCertificateSize = 16 << 10
)

// Wrong guesses are rationed: a few at once, then one in a while. One address cannot use up a
// user's ration, and so cannot lock that user out.
var (
	claimRation   = ration{burst: 10, interval: 2 * time.Second}
	addressRation = ration{burst: 10, interval: 5 * time.Second}
	userRation    = ration{burst: 30, interval: time.Second}
	// Each guess at an array's passphrase takes the processors for a good part of a second.
	passphraseRation = ration{burst: 15, interval: 2 * time.Second}
)

// hashCost is the one of OWASP's equivalent settings for argon2id that takes least memory, since
// the whole process may have 128 MiB.
var hashCost = cost{MemoryKiB: 7 << 10, Passes: 5}
