libtierd_a_SOURCES += \
	daemon/problems/alerts.c daemon/problems/alerts.h \
	daemon/problems/damper.c daemon/problems/damper.h \
	daemon/problems/entry.c daemon/problems/entry.h \
	daemon/problems/losses.c daemon/problems/losses.h \
	daemon/problems/problems.c daemon/problems/problems.h \
	daemon/problems/survey.h \
	daemon/problems/survey_service.c \
	daemon/problems/survey_files.c \
	daemon/problems/survey_volumes.c \
	daemon/problems/webhook.c daemon/problems/webhook.h

unit_tests += tests/unit/test_damper
