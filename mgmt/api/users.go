package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

type createUserRequest struct {
	Body struct {
		Name     string    `json:"name"`
		Password string    `json:"password" doc:"From 8 to 256 characters."`
		Role     auth.Role `json:"role" enum:"administrator,read_only"`
	}
}

type changeUserRequest struct {
	Name string `path:"name"`
	Body struct {
		Password string    `json:"password,omitempty" minLength:"1"`
		Role     auth.Role `json:"role,omitempty" enum:"administrator,read_only"`
	}
}

type createTokenRequest struct {
	Body struct {
		Name string    `json:"name"`
		Role auth.Role `json:"role" enum:"administrator,read_only,replication"`
	}
}

type certificateRequest struct {
	Body struct {
		Certificate string `json:"certificate" doc:"The chain in PEM, in any order."`
		Key         string `json:"key" doc:"Its private key in PEM, not encrypted."`
	}
}

func (s *server) userRoutes() {
	onController(s, operation{"GET /users", http.StatusOK, "list-users", "List users"},
		func(in *listing) (paging.Page[auth.User], error) {
			return paging.OfSlice(s.Authority.Users(), in.Cursor, func(u auth.User) string { return u.Name }), nil
		})

	onController(s, operation{"POST /users", http.StatusCreated, "create-user", "Add a user"},
		func(in *createUserRequest) (auth.User, error) {
			return s.Authority.CreateUser(in.Body.Name, in.Body.Password, in.Body.Role)
		})

	onController(s, operation{"GET /users/{name}", http.StatusOK, "get-user", "Show a user"},
		func(in *byName) (auth.User, error) { return s.Authority.User(in.Name) })

	onController(s, operation{"PATCH /users/{name}", http.StatusOK, "change-user", "Set a user's password or role, and end the user's sessions"},
		func(in *changeUserRequest) (auth.User, error) {
			return s.Authority.ChangeUser(in.Name, in.Body.Password, in.Body.Role)
		})

	deletion(s, operation{"DELETE /users/{name}", http.StatusNoContent, "delete-user", "Remove a user"},
		func(_ caller, in *byName) error { return s.Authority.DeleteUser(in.Name) })
}

func (s *server) tokenRoutes() {
	onController(s, operation{"GET /tokens", http.StatusOK, "list-tokens", "List tokens, without their secrets"},
		func(in *listing) (paging.Page[auth.Token], error) {
			return paging.OfSlice(s.Authority.Tokens(), in.Cursor, func(t auth.Token) string { return t.Name }), nil
		})

	forCaller(s, operation{"POST /tokens", http.StatusCreated, "create-token", "Make a token, and show it this once"},
		func(who caller, in *createTokenRequest) (auth.Token, error) {
			return s.Authority.CreateToken(in.Body.Name, in.Body.Role, who.Identity)
		})

	deletion(s, operation{"DELETE /tokens/{name}", http.StatusNoContent, "revoke-token", "Revoke a token"},
		func(_ caller, in *byName) error { return s.Authority.RevokeToken(in.Name) })
}

func (s *server) certificateRoutes() {
	after := func(change func() error) (auth.CertificateInfo, error) {
		if s.Certificate == nil {
			return auth.CertificateInfo{}, &refusal.Error{Cause: refusal.Conflict, Message: "this server speaks plain HTTP on loopback, and uses no certificate"}
		}
		err := change()
		return s.Certificate.Describe(), err
	}
	onController(s, operation{"GET /certificate", http.StatusOK, "get-certificate", "Show the HTTPS certificate"},
		func(*nothing) (auth.CertificateInfo, error) { return after(func() error { return nil }) })

	onController(s, operation{"PUT /certificate", http.StatusOK, "replace-certificate", "Serve another certificate"},
		func(in *certificateRequest) (auth.CertificateInfo, error) {
			return after(func() error { return s.Certificate.Replace(in.Body.Certificate, in.Body.Key) })
		})

	onController(s, operation{"DELETE /certificate", http.StatusOK, "reset-certificate", "Serve a new self-signed certificate"},
		func(*nothing) (auth.CertificateInfo, error) { return after(s.Certificate.Reset) })
}
