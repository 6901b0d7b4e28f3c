package access

const LUNQuarantine, HighestCommonLUN, LastNamespaceRecord = lunQuarantine, highestCommonLUN, lastNamespaceRecord

// OutwaitPort makes it long ago that a path was cut off.
func (reg *Registry) OutwaitPort(initiator, port string) {
	reg.initiators[initiator].lost[port] -= lostPortPatience
}
