libtierd_a_SOURCES += \
	daemon/cluster/cluster.c daemon/cluster/cluster.h \
	daemon/cluster/events.c \
	daemon/cluster/feed.c daemon/cluster/feed.h \
	daemon/cluster/fields.c \
	daemon/cluster/kafka.c daemon/cluster/kafka.h \
	daemon/cluster/members.c daemon/cluster/members.h \
	daemon/cluster/node.c daemon/cluster/node.h \
	daemon/cluster/node_bytes.c \
	daemon/cluster/node_handles.c \
	daemon/cluster/node_stores.c \
	daemon/cluster/node_table.c \
	daemon/cluster/orders.c daemon/cluster/orders.h \
	daemon/cluster/post.c daemon/cluster/post.h \
	daemon/cluster/replica.c daemon/cluster/replica.h \
	daemon/cluster/reporter.c daemon/cluster/reporter.h \
	daemon/cluster/resolve.c \
	daemon/cluster/seat.c \
	daemon/cluster/sequencer.c daemon/cluster/sequencer.h
