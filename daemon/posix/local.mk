libtierd_a_SOURCES += \
	daemon/posix/attributes.c \
	daemon/posix/slow_call.c \
	daemon/posix/events.c \
	daemon/posix/eviction.c \
	daemon/posix/growth.c \
	daemon/posix/listing.c \
	daemon/posix/make.c \
	daemon/posix/names.c \
	daemon/posix/vnodes.c \
	daemon/posix/notices.c \
	daemon/posix/open_file.c \
	daemon/posix/passthrough.c \
	daemon/posix/posix.c daemon/posix/posix.h \
	daemon/posix/posix_state.h \
	daemon/posix/reading.c \
	daemon/posix/recall.c \
	daemon/posix/resume.c \
	daemon/posix/room.c \
	daemon/posix/syncing.c \
	daemon/posix/unclaimed.c \
	daemon/posix/versions.c \
	daemon/posix/writing.c \
	daemon/posix/xattrs.c
