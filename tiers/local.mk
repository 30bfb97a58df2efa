libtierd_a_SOURCES += \
	tiers/acl.c \
	tiers/disk.h \
	tiers/attributes.c tiers/attributes.h \
	tiers/directory/attributes.c \
	tiers/directory/directory.c tiers/directory/directory.h \
	tiers/directory/folders.c \
	tiers/directory/measure.c \
	tiers/directory/reader.c \
	tiers/directory/removal.c \
	tiers/directory/resolve.c \
	tiers/directory/stage.c \
	tiers/directory/syncing.c \
	tiers/directory/walk.c \
	tiers/marker.c \
	tiers/overlap.c \
	tiers/remote/handles.c \
	tiers/remote/peer.c tiers/remote/peer.h \
	tiers/remote/remote.c tiers/remote/remote.h \
	tiers/remote/session.h \
	tiers/remote/signature.c tiers/remote/signature.h \
	tiers/remote/wire.c tiers/remote/wire.h \
	tiers/tier.c tiers/tier.h \
	tiers/vitals.c tiers/vitals.h

include tiers/directory/local.mk
