package site

// Needs is what a route asks of its visitor and of the array.
type Needs int

const (
	Anyone Needs = 0

	SignedIn Needs = 1 << iota
	Administrator
	anArray

	Reader = SignedIn | anArray
	Writer = Reader | Administrator
	Owner  = SignedIn | Administrator
)
