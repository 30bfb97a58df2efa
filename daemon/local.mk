libtierd_a_SOURCES += \
	daemon/control/bounds.c \
	daemon/namespace/bursts.c daemon/namespace/bursts.h \
	daemon/runtime/bus.c daemon/runtime/bus.h \
	daemon/catalog/catalog.c daemon/catalog/catalog.h \
	daemon/catalog/catalog_files.c \
	daemon/copies/change.c daemon/copies/change.h \
	daemon/namespace/dav_locks.c daemon/namespace/dav_locks.h \
	daemon/cluster/cluster.c daemon/cluster/cluster.h \
	daemon/cluster/events.c \
	daemon/cluster/feed.c daemon/cluster/feed.h \
	daemon/cluster/fields.c \
	daemon/cluster/kafka.c daemon/cluster/kafka.h \
	daemon/cluster/members.c daemon/cluster/members.h \
	daemon/cluster/node.c daemon/cluster/node.h \
	daemon/cluster/node_bytes.c \
	daemon/cluster/node_handles.c \
	daemon/cluster/node_table.c \
	daemon/cluster/orders.c daemon/cluster/orders.h \
	daemon/cluster/post.c daemon/cluster/post.h \
	daemon/cluster/replica.c daemon/cluster/replica.h \
	daemon/cluster/reporter.c daemon/cluster/reporter.h \
	daemon/cluster/resolve.c \
	daemon/cluster/seat.c \
	daemon/control/control.c \
	daemon/control/controller.c daemon/control/controller.h \
	daemon/control/controller_state.h \
	daemon/namespace/copy.c \
	daemon/daemon.c daemon/daemon.h \
	daemon/namespace/delete.c \
	daemon/copies/digest.c \
	daemon/copies/download.c daemon/copies/download.h \
	daemon/control/drain.c \
	daemon/upkeep/enrol.c daemon/upkeep/enrol.h \
	daemon/upkeep/enrol_again.c \
	daemon/copies/folders.c daemon/copies/folders.h \
	daemon/upkeep/fsck.c daemon/upkeep/fsck.h \
	daemon/catalog/index.c daemon/catalog/index.h \
	daemon/namespace/inherit.c daemon/namespace/inherit.h \
	daemon/copies/journal.c \
	daemon/upkeep/volume_monitor.c daemon/upkeep/volume_monitor.h \
	daemon/control/learning.c \
	daemon/copies/leftovers.c \
	daemon/runtime/locks.c daemon/runtime/locks.h \
	daemon/copies/mover.c daemon/copies/mover.h \
	daemon/runtime/pool.c daemon/runtime/pool.h \
	daemon/namespace/properties.c daemon/namespace/properties.h \
	daemon/copies/reconcile.c \
	daemon/runtime/recorder.c daemon/runtime/recorder.h \
	daemon/catalog/records.h \
	daemon/namespace/rename.c \
	daemon/namespace/rename_file.c \
	daemon/namespace/rename_records.c \
	daemon/upkeep/scan.c daemon/upkeep/scan.h \
	daemon/control/scheduler.c \
	daemon/catalog/schema.c daemon/catalog/schema.h \
	daemon/upkeep/scrub.c daemon/upkeep/scrub.h \
	daemon/volumes/read_cache.c daemon/volumes/read_cache.h \
	daemon/volumes/volume.c daemon/volumes/volume.h \
	daemon/catalog/sql.c daemon/catalog/sql.h \
	daemon/volumes/store.c daemon/volumes/store.h \
	daemon/control/terms.c \
	daemon/volumes/throttle.c daemon/volumes/throttle.h \
	daemon/namespace/tree.c daemon/namespace/tree.h \
	daemon/namespace/upload.c daemon/namespace/upload.h \
	daemon/copies/verify.c daemon/copies/verify.h \
	daemon/control/views.c \
	daemon/watch/watched.c \
	daemon/watch/watcher.c daemon/watch/watcher.h
