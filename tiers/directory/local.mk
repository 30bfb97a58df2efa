libtierd_a_SOURCES += \
	tiers/directory/calls.c \
	tiers/directory/descriptors.c \
	tiers/directory/dispatch.c tiers/directory/dispatch.h \
	tiers/directory/horizon.c tiers/directory/horizon.h \
	tiers/directory/file_system.c \
	tiers/directory/held.c tiers/directory/held.h \
	tiers/directory/names.c \
	tiers/directory/nodes.c \
	tiers/directory/private_files.c \
	tiers/directory/probe.c \
	tiers/directory/processes.c \
	tiers/directory/quarantine.c \
	tiers/directory/stage_calls.c \
	tiers/directory/watch.c tiers/directory/watch.h \
	tiers/directory/watch_fanotify.c \
	tiers/directory/watch_inotify.c \
	tiers/directory/watch_reads.c \
	tiers/directory/watch_source.h
