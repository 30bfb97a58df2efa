libtierd_a_SOURCES += \
	daemon/catalog/catalog.c daemon/catalog/catalog.h \
	daemon/catalog/copy_set.c daemon/catalog/copy_set.h \
	daemon/catalog/edit_rows.c \
	daemon/catalog/edits.c daemon/catalog/edits.h \
	daemon/catalog/index.c daemon/catalog/index.h \
	daemon/catalog/index_edit.c \
	daemon/catalog/index_image.c \
	daemon/catalog/index_slots.c daemon/catalog/index_state.h \
	daemon/catalog/inode_rows.c \
	daemon/catalog/journal_rows.c \
	daemon/catalog/key_rows.c \
	daemon/catalog/note_rows.c \
	daemon/catalog/records.h \
	daemon/catalog/redo.c daemon/catalog/redo.h \
	daemon/catalog/rows.h \
	daemon/catalog/salvage.c \
	daemon/catalog/schema.c daemon/catalog/schema.h \
	daemon/catalog/sql.c daemon/catalog/sql.h \
	daemon/catalog/volume_rows.c \
	daemon/control/books.c \
	daemon/control/bounds.c \
	daemon/control/claims.c \
	daemon/control/control.c \
	daemon/control/controller.c daemon/control/controller.h \
	daemon/control/controller_state.h \
	daemon/control/drain.c \
	daemon/control/migrations.c \
	daemon/control/siblings.c daemon/control/siblings.h \
	daemon/control/holds.c \
	daemon/control/hooks.c \
	daemon/control/intake.c \
	daemon/control/learning.c \
	daemon/control/pins.c \
	daemon/control/rebalance.c \
	daemon/control/replicas.c \
	daemon/control/review.c \
	daemon/control/routes.c \
	daemon/control/scheduler.c \
	daemon/control/terms.c \
	daemon/control/unmet.c \
	daemon/control/views.c \
	daemon/control/write_back.c \
	daemon/copies/alteration.c \
	daemon/copies/change.c daemon/copies/change.h \
	daemon/copies/commit.c \
	daemon/copies/describe.c \
	daemon/copies/destroy.c \
	daemon/copies/digest.c daemon/copies/digest.h \
	daemon/copies/download.c daemon/copies/download.h \
	daemon/copies/durability.c \
	daemon/copies/fill.c daemon/copies/fill.h \
	daemon/copies/folder_review.c daemon/copies/folder_steps.h \
	daemon/copies/folders.c daemon/copies/folders.h \
	daemon/copies/hidden_edits.c \
	daemon/copies/journal.c \
	daemon/copies/leaving.c \
	daemon/copies/life.h \
	daemon/copies/links.c \
	daemon/copies/mover.c daemon/copies/mover.h \
	daemon/copies/moving.h \
	daemon/copies/notes.c \
	daemon/copies/outdated.c \
	daemon/copies/quarantine.c \
	daemon/copies/reclaim.c \
	daemon/copies/reconcile.c \
	daemon/copies/rekey.c \
	daemon/copies/remake.c \
	daemon/copies/removals.c \
	daemon/copies/review.h \
	daemon/copies/strangers.c \
	daemon/copies/tasks.c daemon/copies/tasks.h \
	daemon/copies/transfer.c \
	daemon/copies/verify.c daemon/copies/verify.h \
	daemon/daemon.c daemon/daemon.h \
	daemon/namespace/alter.c \
	daemon/namespace/bursts.c daemon/namespace/bursts.h \
	daemon/namespace/copy.c \
	daemon/namespace/dav_locks.c daemon/namespace/dav_locks.h \
	daemon/namespace/delete.c \
	daemon/namespace/guard.c daemon/namespace/guard.h \
	daemon/namespace/inherit.c \
	daemon/namespace/landing.c daemon/namespace/upload_state.h \
	daemon/namespace/listing.c \
	daemon/namespace/names.c daemon/namespace/names.h \
	daemon/namespace/properties.c daemon/namespace/properties.h \
	daemon/namespace/rename.c \
	daemon/namespace/renaming.c daemon/namespace/renaming.h \
	daemon/namespace/steps.h \
	daemon/namespace/tree.c daemon/namespace/tree.h \
	daemon/namespace/unicode.c \
	daemon/namespace/upload.c daemon/namespace/upload.h \
	daemon/runtime/bus.c daemon/runtime/bus.h \
	daemon/runtime/locks.c daemon/runtime/locks.h \
	daemon/runtime/paths.h \
	daemon/runtime/recorder.c daemon/runtime/recorder.h \
	daemon/upkeep/adoption.c daemon/upkeep/adoption.h \
	daemon/upkeep/attach.c \
	daemon/upkeep/clashes.c daemon/upkeep/clashes.h \
	daemon/upkeep/clean_stop.c daemon/upkeep/clean_stop.h \
	daemon/upkeep/coverer.c daemon/upkeep/coverer.h \
	daemon/upkeep/departure.c daemon/upkeep/departure.h \
	daemon/upkeep/disk_change.c daemon/upkeep/disk_change.h \
	daemon/upkeep/enrol.c daemon/upkeep/enrol.h \
	daemon/upkeep/enrol_again.c \
	daemon/upkeep/enrolment.h \
	daemon/upkeep/fsck.c daemon/upkeep/fsck.h \
	daemon/upkeep/late_writes.c daemon/upkeep/late_writes.h \
	daemon/upkeep/lifecycle.c daemon/upkeep/lifecycle.h \
	daemon/upkeep/old_renames.c daemon/upkeep/old_renames.h \
	daemon/upkeep/rebuild.c daemon/upkeep/rebuild.h \
	daemon/upkeep/replacement.c daemon/upkeep/replacement.h \
	daemon/upkeep/restore.c daemon/upkeep/restore.h \
	daemon/upkeep/saved_catalog.c daemon/upkeep/saved_catalog.h \
	daemon/upkeep/scan.c daemon/upkeep/scan.h \
	daemon/upkeep/scrub.c daemon/upkeep/scrub.h \
	daemon/upkeep/set_aside.c daemon/upkeep/set_aside.h \
	daemon/upkeep/tidy.c daemon/upkeep/tidy.h \
	daemon/upkeep/volume_monitor.c daemon/upkeep/volume_monitor.h \
	daemon/volumes/commit.c \
	daemon/volumes/drive.c \
	daemon/volumes/ordering.c \
	daemon/volumes/overview.c \
	daemon/volumes/places.c \
	daemon/volumes/read_cache.c daemon/volumes/read_cache.h \
	daemon/volumes/roster.c \
	daemon/volumes/space.c \
	daemon/volumes/store.c daemon/volumes/store.h \
	daemon/volumes/store_state.h \
	daemon/volumes/throttle.c daemon/volumes/throttle.h \
	daemon/volumes/uncovered.c \
	daemon/volumes/volume.c daemon/volumes/volume.h \
	daemon/volumes/wanted.c \
	daemon/volumes/watchdog.c \
	daemon/watch/watched.c \
	daemon/watch/watcher.c daemon/watch/watcher.h

include daemon/benefit/local.mk
include daemon/cluster/local.mk
include daemon/problems/local.mk
