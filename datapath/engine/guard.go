package engine

// Guarded reports whether the drives' labels ask that nobody erase them from afar. The engine only keeps the mark.
func (e *Engine) Guarded() bool { return e.published.Load().Guarded }

// SetGuarded returns once the labels say so. It writes nothing if they do already.
func (e *Engine) SetGuarded(on bool) error {
	if e.guarded.Swap(on) == on && e.Guarded() == on {
		return nil
	}
	_, err := e.checkpoint()
	return err
}
