libtierd_a_SOURCES += \
	frontend/auth/access.c \
	frontend/http/address.c frontend/http/address.h \
	frontend/api/admin.c \
	frontend/api/backup.c \
	frontend/cluster/calls.c \
	frontend/api/members.c \
	frontend/cluster/put.c \
	frontend/cluster/relay.c \
	frontend/cluster/roles.c frontend/cluster/roles.h \
	frontend/http/conditions.c frontend/http/conditions.h \
	frontend/http/content_type.c frontend/http/content_type.h \
	frontend/api/explain.c \
	frontend/guard/file_headers.c frontend/guard/file_headers.h \
	frontend/files/locating.c \
	frontend/frontend.c frontend/frontend.h \
	frontend/http/json.c frontend/http/json.h \
	frontend/api/listing.c \
	frontend/api/metrics.c \
	frontend/files/receiving.c \
	frontend/http/request.c frontend/http/request.h \
	frontend/routes.c frontend/routes.h \
	frontend/files/sending.c \
	frontend/auth/settings.c frontend/auth/settings.h \
	frontend/auth/signer.c frontend/auth/signer.h \
	frontend/api/status.c \
	frontend/http/tls.c frontend/http/tls.h \
	frontend/auth/tokens.c frontend/auth/tokens.h

include frontend/dav/local.mk
include frontend/http/local.mk
include frontend/dashboard/local.mk
