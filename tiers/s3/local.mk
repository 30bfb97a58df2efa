libtierd_a_SOURCES += \
	tiers/s3/address.c tiers/s3/address.h \
	tiers/s3/bucket.c tiers/s3/bucket.h \
	tiers/s3/client.c tiers/s3/client.h \
	tiers/s3/credentials.c tiers/s3/credentials.h \
	tiers/s3/keys.c tiers/s3/keys.h \
	tiers/s3/metadata.c tiers/s3/metadata.h \
	tiers/s3/multipart.c tiers/s3/multipart.h \
	tiers/s3/note.c tiers/s3/note.h \
	tiers/s3/quarantine.c \
	tiers/s3/reader.c \
	tiers/s3/response.c tiers/s3/response.h \
	tiers/s3/s3_tier.c \
	tiers/s3/sigv4.c tiers/s3/sigv4.h \
	tiers/s3/spool.c tiers/s3/spool.h \
	tiers/s3/stage.c \
	tiers/s3/transfer.c tiers/s3/transfer.h

# Calls the tier on behalf of the tests in tests/s3/tier.
check_PROGRAMS += tests/s3_driver
tests_s3_driver_SOURCES = tests/support/s3_driver.c
unit_tests += tests/unit/test_s3_formats tests/unit/test_s3_sigv4
