libtierd_a_SOURCES += \
	frontend/mount/mount.c frontend/mount/mount.h \
	frontend/mount/mount_point.c \
	frontend/mount/mount_table.c \
	frontend/mount/operations.c \
	frontend/mount/session.h \
	frontend/mount/signals.c \
	frontend/mount/statx.c \
	frontend/mount/wire.c
