libtierd_a_SOURCES += \
	frontend/api/activity.c \
	frontend/api/admin.c \
	frontend/api/api.h \
	frontend/api/backup.c \
	frontend/api/explain.c \
	frontend/api/listing.c \
	frontend/api/members.c \
	frontend/api/metrics.c \
	frontend/api/savings.c \
	frontend/api/status.c \
	frontend/auth/access.c frontend/auth/access.h \
	frontend/auth/context.h \
	frontend/auth/peers.c \
	frontend/auth/settings.c frontend/auth/settings.h \
	frontend/auth/signer.c frontend/auth/signer.h \
	frontend/auth/tokens.c frontend/auth/tokens.h \
	frontend/cluster/calls.c \
	frontend/cluster/put.c \
	frontend/cluster/relay.c \
	frontend/cluster/roles.c frontend/cluster/roles.h \
	frontend/files/files.h \
	frontend/files/locating.c \
	frontend/files/receiving.c \
	frontend/files/sending.c \
	frontend/guard/dav_urls.c frontend/guard/dav_urls.h \
	frontend/guard/file_headers.c frontend/guard/file_headers.h \
	frontend/guard/if_header.c frontend/guard/if_header.h \
	frontend/guard/request_guard.c frontend/guard/request_guard.h \
	frontend/frontend.c frontend/frontend.h \
	frontend/routes.c frontend/routes.h \
	frontend/http/address.c frontend/http/address.h \
	frontend/http/conditions.c frontend/http/conditions.h \
	frontend/http/content_type.c frontend/http/content_type.h \
	frontend/http/json.c frontend/http/json.h \
	frontend/http/request.c frontend/http/request.h \
	frontend/http/tls.c frontend/http/tls.h

include frontend/dav/local.mk
include frontend/http/local.mk
include frontend/mount/local.mk
include frontend/dashboard/local.mk
