libtierd_a_SOURCES += \
	sim/calibrate/calibration.c sim/calibrate/calibration.h \
	sim/calibrate/calibration_output.c \
	sim/calibrate/config_edit.c sim/calibrate/config_edit.h \
	sim/calibrate/fio.c sim/calibrate/fio.h \
	sim/calibrate/parameter.c sim/calibrate/parameter.h \
	sim/calibrate/recording.c sim/calibrate/recording.h \
	sim/calibrate/search.c sim/calibrate/search.h \
	sim/calibrate/surrogate.c sim/calibrate/surrogate.h \
	sim/control.c sim/control.h \
	sim/model/backfill.c sim/model/backfill.h \
	sim/model/copier.c sim/model/copier.h \
	sim/model/curve.c sim/model/curve.h \
	sim/model/environment.c sim/model/environment.h \
	sim/model/faults.c sim/model/faults.h \
	sim/model/figures.c sim/model/figures.h \
	sim/model/flows.c sim/model/flows.h \
	sim/model/fluid.c sim/model/fluid.h \
	sim/model/inventory.c sim/model/inventory.h \
	sim/model/job_runner.c sim/model/job_runner.h \
	sim/model/id_queue.h \
	sim/model/move_log.c sim/model/move_log.h \
	sim/model/mover.c sim/model/mover.h \
	sim/model/platform.c sim/model/platform.h \
	sim/model/rule_enforcer.c sim/model/rule_enforcer.h \
	sim/model/stripes.c sim/model/stripes.h \
	sim/report/output.h \
	sim/report/output_csv.c \
	sim/report/output_json.c \
	sim/report/output_report.c \
	sim/report/output_table.c \
	sim/run/json_values.c sim/run/json_values.h \
	sim/run/outcome.c sim/run/outcome.h \
	sim/run/run.c sim/run/run.h \
	sim/run/run_fluid.c \
	sim/run/run_metrics.c \
	sim/run/run_state.h \
	sim/study/assets.c sim/study/assets.h \
	sim/study/study.h \
	sim/study/study_run.c \
	sim/study/study_setup.c \
	sim/workload/contents.c sim/workload/contents.h \
	sim/workload/csv_record.c sim/workload/csv_record.h \
	sim/workload/folder_order.c sim/workload/folder_order.h \
	sim/workload/jobs.c sim/workload/jobs.h \
	sim/workload/log_common.c \
	sim/workload/log_entry.c sim/workload/log_entry.h \
	sim/workload/log_fields.c sim/workload/log_fields.h \
	sim/workload/log_formats.h \
	sim/workload/log_json.c \
	sim/workload/log_reader.c sim/workload/log_reader.h \
	sim/workload/log_s3.c \
	sim/workload/log_squid.c \
	sim/workload/log_w3c.c \
	sim/workload/log_xferlog.c \
	sim/workload/meter.c sim/workload/meter.h \
	sim/workload/request_log.c sim/workload/request_log.h \
	sim/workload/sheet.c sim/workload/sheet.h \
	sim/workload/synthetic.c sim/workload/synthetic.h \
	sim/workload/timestamp.c sim/workload/timestamp.h \
	sim/workload/trace.c sim/workload/trace.h \
	sim/workload/trace_csv.c sim/workload/trace_csv.h \
	sim/workload/trace_header.c sim/workload/trace_header.h \
	sim/workload/trace_row.h \
	sim/workload/trace_sizes.c sim/workload/trace_sizes.h \
	sim/workload/trace_values.c sim/workload/trace_values.h \
	sim/workload/workload.c sim/workload/workload.h

# The scenarios are installed, and also built in so that --scenario works anywhere.
scenariodir = $(pkgdatadir)/scenarios
dist_scenario_DATA = \
	etc/scenarios/paper.conf \
	etc/scenarios/paper-wide.conf \
	etc/scenarios/paper-uniform.conf \
	etc/scenarios/paper-cloud.conf \
	etc/scenarios/paper-growing.conf \
	etc/scenarios/zipf.conf \
	etc/scenarios/shifting.conf \
	etc/scenarios/scan.conf \
	etc/scenarios/media.conf \
	etc/scenarios/degraded.conf \
	etc/scenarios/cluster.conf \
	etc/scenarios/reference.conf

report_files = sim/report/body.html sim/report/report.css sim/report/report.js

sim/scenarios.inc: common/embed.sh $(dist_scenario_DATA)
	$(AM_V_GEN)$(MKDIR_P) sim && ($(embed) $(dist_scenario_DATA)) >$@.new && mv $@.new $@
sim/report_files.inc: common/embed.sh $(web_files) $(report_files)
	$(AM_V_GEN)$(MKDIR_P) sim && ($(embed) $(web_files) $(report_files)) >$@.new && mv $@.new $@
sim/study/assets.$(OBJEXT): sim/scenarios.inc sim/report_files.inc

CLEANFILES += sim/scenarios.inc sim/report_files.inc
EXTRA_DIST += tests/experiments/simgrid_peer.cpp $(report_files)

noinst_PROGRAMS = sim/stopwatch

unit_tests += tests/unit/test_sim_values tests/unit/test_sim_workload tests/unit/test_text_reader
dist_man_MANS += man/tierd-sim.1
dist_man_MANS += man/tierd-calibrate.1

twindir = $(pkgdatadir)/python
dist_twin_DATA = python/tierd_twin.py
dist_twin_SCRIPTS = python/learn_corrections.py
