package keys

import (
	"context"
	"slices"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Encrypt gives a plain array its keys, and returns the job that encrypts its drives.
func (s *Set) Encrypt(spec Spec) (_ jobs.Job, recoveryKey string, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.checkEncryptable(); err != nil {
		return jobs.Job{}, "", err
	}
	keys, recoveryKey, err := s.locksmith.Make(spec)
	if err != nil {
		return jobs.Job{}, "", err
	}
	// The job comes first, since nothing may fail between the keys' taking effect and the owner's being told.
	keyed := make(chan error, 1)
	job, err := s.jobs.Start(jobs.Encrypt, func(ctx context.Context, j *jobs.Task) error {
		if err := <-keyed; err != nil {
			return err
		}
		return s.convert(ctx, j)
	})
	if err != nil {
		return jobs.Job{}, "", err
	}
	if err = s.catalog.Engine.Encrypt(keys); err != nil {
		err = refusal.New(refusal.Unavailable, "the keys may or may not have reached the drives, so keep the passphrase: %v", err)
		job, recoveryKey = jobs.Job{}, ""
	}
	keyed <- err
	return job, recoveryKey, err
}

func (s *Set) checkEncryptable() error {
	switch e := s.catalog.Engine; {
	case e.Keys() != nil:
		return refusal.New(refusal.Conflict, "%v", engine.ErrEncrypted)
	case e.Guarded():
		return refusal.New(refusal.Conflict, "whoever encrypts the array can lock its owner out, which the purge delay forbids; someone at the machine can lift the delay")
	case e.Status().State != engine.Healthy:
		return refusal.New(refusal.Conflict, "encrypting rewrites every drive, so wait until the array is healthy")
	}
	return s.catalog.RefuseIfHeld()
}

func (s *Set) convert(ctx context.Context, j *jobs.Task) error {
	return refusal.Explain(s.catalog.Engine.Convert(ctx, j.Advance))
}

// DoChores goes on with an encryption after a restart, or when a drive returns that was away for it.
func (s *Set) DoChores(context.Context) error {
	if !s.mu.TryLock() {
		return nil
	}
	defer s.mu.Unlock()
	e := s.catalog.Engine
	if e.Keys() == nil || s.jobs.IsRunning(jobs.Encrypt) || e.Status().State >= engine.ReadOnly ||
		!slices.ContainsFunc(e.Drives(), func(d engine.DriveStatus) bool { return d.Plain && d.Serving() }) {
		return nil
	}
	_, err := s.jobs.Start(jobs.Encrypt, s.convert)
	return err
}

// Progress is nil unless the working drives are being encrypted.
func (s *Set) Progress() *float64 {
	if p := s.catalog.Engine.Conversion(); p.Done < p.Total {
		return new(p.Share())
	}
	return nil
}

// Alerts name the drives that the encryption cannot reach.
func (s *Set) Alerts() (alerts []alert.Alert) {
	if s.catalog.Engine.Keys() == nil {
		return nil
	}
	for _, d := range s.catalog.Engine.Drives() {
		if d.Plain && !d.Serving() {
			a := alert.New("drive_unencrypted", alert.Warning,
				"drive %s left before it was encrypted, so anyone can read a part of the data on it: bring it back, or destroy it and remove it from the array", s.titleOf(d.ID))
			a.Drive = d.ID
			alerts = append(alerts, a)
		}
	}
	return alerts
}
