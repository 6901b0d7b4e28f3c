package block

// A Contest is a session that logins keep taking from each other. Either two machines have one
// name, as clones do, or a path keeps failing in a way that only the initiator notices.
type Contest struct {
	Initiator string
	// Addresses are the machines' in ascending order, without ports. There may be only one.
	Addresses []string
}
