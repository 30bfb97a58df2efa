bin_PROGRAMS += tierd
tierd_SOURCES = cli/tierd.c cli/commands.h cli/serve_command.c cli/fsck_command.c \
	cli/notify.c cli/notify.h cli/reload.c cli/reload.h cli/init_command.c cli/unmount_command.c \
	cli/init/advice.c cli/init/advice.h \
	cli/init/draft.c cli/init/draft.h \
	cli/init/medium.c cli/init/medium.h
libtierd_a_SOURCES += cli/arguments.c cli/arguments.h cli/calibrate_command.c cli/sim_command.c

bin_PROGRAMS += tierctl
tierctl_SOURCES = \
	cli/tierctl.c \
	cli/ctl/api.c cli/ctl/api.h \
	cli/ctl/checks.c \
	cli/ctl/client.c cli/ctl/client.h \
	cli/ctl/command.c cli/ctl/command.h \
	cli/ctl/control.c \
	cli/ctl/crew.c cli/ctl/crew.h \
	cli/ctl/drain.c \
	cli/ctl/explain.c \
	cli/ctl/files.c \
	cli/ctl/fleet.c cli/ctl/fleet.h \
	cli/ctl/get.c \
	cli/ctl/likeness.c cli/ctl/likeness.h \
	cli/ctl/moves.c \
	cli/ctl/output.c cli/ctl/output.h \
	cli/ctl/progress.c cli/ctl/progress.h \
	cli/ctl/put.c \
	cli/ctl/rebalance.c \
	cli/ctl/replay.c \
	cli/ctl/status.c \
	cli/ctl/target.c cli/ctl/target.h
dist_man_MANS += man/tierctl.1
