package block

// A Protocol is a way for hosts to reach volumes.
type Protocol string

// The protocols.
const (
	ISCSI Protocol = "iscsi"
	NVMe  Protocol = "nvme"
)

// Title is the protocol's name in a sentence.
func (p Protocol) Title() string {
	if p == NVMe {
		return "NVMe/TCP"
	}
	return "iSCSI"
}

// Unit is what it calls a volume's number.
func (p Protocol) Unit() string {
	if p == NVMe {
		return "namespace"
	}
	return "LUN"
}
