package node

// Unattended reports whether the array is open and encrypted, and would be unlocked with nobody there
// if it were started now. It asks the TPM, so it may take seconds.
func (n *Node) Unattended() bool {
	array, err := n.controller.Array()
	if err != nil {
		return false
	}
	keys := array.Catalog.Engine.Keys()
	if keys == nil {
		return false
	}
	key, _ := n.controller.Locksmith.OpenUnattended(keys.Ring)
	return key != nil
}
