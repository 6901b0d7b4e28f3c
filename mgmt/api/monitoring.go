package api

import (
	"context"
	"io"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/mgmt/metrics"
	"github.com/basalt-storage/basalt/mgmt/support"
)

type historyRequest struct {
	Span string `query:"span" enum:"5m,1h,24h,7d,30d,1y" default:"5m"`
	workload.Filter
}

type createWebhookRequest struct {
	Body struct {
		Name        string  `json:"name"`
		URL         string  `json:"url" doc:"Where alerts are posted, as JSON."`
		Secret      *string `json:"secret,omitempty" doc:"Signs each post, in the header Basalt-Signature."`
		MinSeverity string  `json:"min_severity,omitempty" enum:"warning,critical" doc:"The default is warning."`
	}
}

type changeWebhookRequest struct {
	Name string `path:"name"`
	Body struct {
		Name        string  `json:"name,omitempty" minLength:"1"`
		URL         string  `json:"url,omitempty" minLength:"1"`
		Secret      *string `json:"secret,omitempty" doc:"An empty one removes it."`
		MinSeverity string  `json:"min_severity,omitempty" enum:"warning,critical"`
	}
}

func (s *server) monitoringRoutes() {
	onController(s, operation{"GET /audit", http.StatusOK, "list-audit", "List who did what, newest first"},
		func(in *listing) (paging.Page[events.AuditEntry], error) {
			return s.Controller.Audit.List(in.Cursor), nil
		})

	onArray(s, operation{"GET /history", http.StatusOK, "get-history", "Show IOPS, bandwidth and latency over time"},
		func(a *controller.Array, in *historyRequest) (workload.History, error) {
			return a.History.Of(in.Filter, in.Span)
		})

	onArray(s, operation{"GET /load", http.StatusOK, "get-load", "Show which hosts, volumes and drives are busiest"},
		func(a *controller.Array, in *workload.Question) (workload.Ranking, error) { return a.History.Rank(*in) })

	s.download(operation{"GET " + metricsPath, http.StatusOK, "get-metrics", "Show every figure, for Prometheus"}, metrics.ContentType,
		func(w io.Writer) error { return metrics.Write(w, s.Controller) })

	s.download(operation{"GET /support-bundle", http.StatusOK, "get-support-bundle", "Download the array's state and log, without secrets or data"}, "application/zip",
		func(w io.Writer) error { return support.Write(w, s.Controller, s.Authority, s.Machine, s.WriteLog) })
}

// download adds a route whose answer is not JSON.
func (s *server) download(o operation, contentType string, write func(io.Writer) error) {
	described := o.describe()
	described.Responses = map[string]*huma.Response{"200": {Description: "OK", Content: map[string]*huma.MediaType{contentType: {}}}}
	huma.Register(s.api, described, func(context.Context, *nothing) (*huma.StreamResponse, error) {
		return &huma.StreamResponse{Body: func(ctx huma.Context) {
			ctx.SetHeader("Content-Type", contentType)
			if err := write(ctx.BodyWriter()); err != nil {
				s.Log.Info("an answer was cut short", "route", o.route, "error", err)
			}
		}}, nil
	})
}

func (s *server) webhookRoutes() {
	onArray(s, operation{"GET /webhooks", http.StatusOK, "list-webhooks", "List where alerts are sent"},
		func(a *controller.Array, in *listing) (paging.Page[notify.Webhook], error) {
			return a.Destinations.Webhooks.List(in.Cursor), nil
		})

	onArray(s, operation{"POST /webhooks", http.StatusCreated, "create-webhook", "Send alerts to a URL"},
		func(a *controller.Array, in *createWebhookRequest) (notify.Webhook, error) {
			return a.Destinations.Webhooks.Create(notify.WebhookSpec(in.Body))
		})

	onArray(s, operation{"GET /webhooks/{name}", http.StatusOK, "get-webhook", "Show a webhook and its last delivery"},
		func(a *controller.Array, in *byName) (notify.Webhook, error) {
			return a.Destinations.Webhooks.Get(in.Name)
		})

	onArray(s, operation{"PATCH /webhooks/{name}", http.StatusOK, "change-webhook", "Change a webhook"},
		func(a *controller.Array, in *changeWebhookRequest) (notify.Webhook, error) {
			return a.Destinations.Webhooks.Change(in.Name, notify.WebhookSpec(in.Body))
		})

	onArray(s, operation{"POST /webhooks/{name}/test", http.StatusOK, "test-webhook", "Post a test event, and say how it went"},
		func(a *controller.Array, in *emptyByName) (notify.Delivery, error) {
			return a.Destinations.Webhooks.Test(context.Background(), in.Name) // it has a time limit of its own
		})

	removal(s, operation{"DELETE /webhooks/{name}", http.StatusNoContent, "delete-webhook", "Remove a webhook"},
		func(a *controller.Array, in *byName) error { return a.Destinations.Webhooks.Delete(in.Name) })
}
