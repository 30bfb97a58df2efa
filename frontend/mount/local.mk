libtierd_a_SOURCES += \
	frontend/mount/echo.c \
	frontend/mount/helpers.c frontend/mount/helpers.h \
	frontend/mount/herald.c frontend/mount/herald.h \
	frontend/mount/hidden_files.c \
	frontend/mount/keeper.c frontend/mount/keeper.h \
	frontend/mount/keeping.c frontend/mount/keeping.h \
	frontend/mount/mount.c frontend/mount/mount.h \
	frontend/mount/mount_point.c frontend/mount/mount_point.h \
	frontend/mount/mount_table.c \
	frontend/mount/operations.c \
	frontend/mount/parking.c frontend/mount/parking.h \
	frontend/mount/requests.c frontend/mount/requests.h \
	frontend/mount/session.h \
	frontend/mount/signals.c frontend/mount/signals.h \
	frontend/mount/statx.c \
	frontend/mount/wire.c \
	frontend/mount/workers.c
