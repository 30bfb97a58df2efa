/* The parts of the S3 tier that need no server: addresses, part sizes, and every parser. */
#include "tests/unit/unit.h"

#include "common/base/memory.h"
#include "common/base/random.h"
#include "tiers/s3/multipart.h"

static struct error error;

static const char listing[] =
    "\n <?xml version=\"1.0\"?><ListBucketResult xmlns=\"x\"><IsTruncated>true</IsTruncated>"
    "<Contents><Key>a+b%2B%0A</Key><LastModified>2001-09-09T01:46:40.500Z</LastModified>"
    "<ETag>&quot;not-md5&quot;</ETag><Size>7</Size><Owner><ID>1</ID></Owner></Contents>"
    "<Contents><Key>nul%00</Key><Size>0</Size></Contents><EncodingType>url</EncodingType>"
    "<NextContinuationToken>next</NextContinuationToken></ListBucketResult>";

/* `expected` is the URL of the key "a b", or NULL if the settings are to be refused. */
static void assert_address(char *endpoint, char *bucket, char *prefix, const char *expected)
{
    struct tier_config config = {
        .endpoint = endpoint, .bucket = bucket, .prefix = prefix, .region = "us-east-1"};
    struct s3_address address;
    struct buffer url = {0};

    assert_int_equal(s3_address_init(&address, &config, &error), expected ? 0 : -1);
    if (expected) {
        buffer_add_text(&url, address.origin);
        s3_address_path(&address, "a b", &url);
        assert_string_equal(url.data, expected);
    } else {
        assert_null(strstr(error.message, "hunter2"));
    }
    buffer_free(&url);
    s3_address_free(&address);
}

static void addresses(void **state)
{
    (void)state;
    assert_address("https://s3.amazonaws.com", "b", NULL, "https://b.s3.amazonaws.com/a%20b");
    assert_address("https://s3.amazonaws.com", "b.c", "", "https://s3.amazonaws.com/b.c/a%20b");
    assert_address("s3.example.org", "b", "p", "https://s3.example.org/b/p/a%20b");
    assert_address("HTTPS://h:443/", "b", "/p/q/", "https://h/b/p/q/a%20b");
    assert_address("http://[::1]:9000", "b", "/", "http://[::1]:9000/b/a%20b");
    assert_address("https://me:hunter2@h", "b", NULL, NULL);
    assert_address("ftp://h", "b", NULL, NULL);
    assert_address("https://h/b", "b", NULL, NULL);
    assert_address("https://h", "b/p", NULL, NULL);
    assert_address("https://h", "b", "p/../q", NULL);
}

static void the_largest_objects_fit_in_the_parts_allowed(void **state)
{
    const uint64_t smallest[] = {5 << 20, 8 << 20, S3_MAX_PART};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(smallest); i++) {
        uint64_t sized = 0, unsized = 0;

        for (unsigned parts = 0; parts < S3_MAX_PARTS; parts++) {
            uint64_t part = s3_part_size(smallest[i], SIZE_UNKNOWN, parts);

            assert_in_range(part, smallest[i], S3_MAX_PART);
            unsized += part;
            sized += s3_part_size(smallest[i], S3_MAX_OBJECT, parts);
        }
        assert_true(sized >= S3_MAX_OBJECT && unsized >= S3_MAX_UNSIZED_OBJECT);
    }
}

static void reads_a_page(void **state)
{
    struct s3_page page;

    (void)state;
    assert_int_equal(s3_parse_page(listing, strlen(listing), &page, &error), 0);
    assert_int_equal(page.count, 2);
    assert_string_equal(page.entries[0].key, "a b+\n");
    assert_string_equal(page.entries[0].etag, "not-md5");
    assert_int_equal(page.entries[0].size, 7);
    assert_int_equal(page.entries[0].modified, 1000000000);
    assert_true(page.entries[1].garbled && page.truncated);
    assert_string_equal(page.token, "next");
    s3_page_free(&page);
}

static void assert_no_page(const char *xml, size_t length)
{
    struct s3_page page;

    assert_int_equal(s3_parse_page(xml, length, &page, &error), -1);
    s3_page_free(&page);
}

/* Invariant 5: nothing doubtful may pass for an empty or complete listing. */
static void refuses_doubtful_pages(void **state)
{
    static const char *const doubtful[] = {
        "<html><body>Sign in</body></html>",
        "<ListBucketResult/>",
        "<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>",
        "<ListBucketResult><IsTruncated>false</IsTruncated><Contents><Key>k</Key>"
        "<Size>-1</Size></Contents></ListBucketResult>",
        "<ListBucketResult><IsTruncated>false</IsTruncated><Contents><Key>&#1;</Key>"
        "<Size>1</Size></Contents></ListBucketResult>",
        "<!DOCTYPE a [<!ENTITY f \"false\">]><ListBucketResult><IsTruncated>&f;</IsTruncated>"
        "</ListBucketResult>",
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(doubtful); i++)
        assert_no_page(doubtful[i], strlen(doubtful[i]));
    for (size_t length = 0; length < strlen(listing); length++)
        assert_no_page(listing, length);
}

static void reads_results(void **state)
{
    static const char begun[] = "<InitiateMultipartUploadResult><Key>&#x1;\x02</Key>"
                                "<UploadId>2~x</UploadId></InitiateMultipartUploadResult>";
    static const char failed[] = " \n<Error><Code>SlowDown\nforged line</Code></Error>";
    struct s3_result result;

    (void)state;
    assert_int_equal(s3_parse_result(begun, strlen(begun), &result, &error), 0);
    assert_false(result.is_error);
    assert_string_equal(result.upload_id, "2~x");
    assert_int_equal(s3_parse_result(failed, strlen(failed), &result, &error), 0);
    assert_true(result.is_error);
    assert_string_equal(result.code, "SlowDown");
    assert_int_equal(s3_parse_result("<html/>", 7, &result, &error), -1);
    s3_parse_etag("\"a\r\nInjected: b\"", result.etag);
    assert_string_equal(result.etag, "");
}

static void attributes_are_guarded(void **state)
{
    struct attributes parent = {.known = true, .uid = 5};
    struct path_attrs path_attrs = {{.known = true, .mode = 0640}, &parent, .parent_count = 1},
                      back;
    struct buffer encoded = {0};

    (void)state;
    s3_path_attrs_encode(&path_attrs, "a/f", &encoded);
    assert_int_equal(s3_path_attrs_decode(encoded.data, encoded.length, "a/g", &back, &error), 0);
    assert_int_equal(back.parent_count, 1);
    path_attrs_free(&back);
    /* Copied to another folder, it must not give that one the owner of the first. */
    assert_int_equal(s3_path_attrs_decode(encoded.data, encoded.length, "b/f", &back, &error), 0);
    assert_true(back.parent_count == 0 && back.file.mode == 0640);
    for (size_t i = 0; i < encoded.length; i++) {
        encoded.data[i] ^= 1;
        assert_int_equal(s3_path_attrs_decode(encoded.data, encoded.length, "a/f", &back, &error),
                         -1);
        encoded.data[i] ^= 1;
    }
    buffer_free(&encoded);
}

static void mangled_pages_are_refused_or_whole(void **state)
{
    struct random random = {4};
    unsigned accepted = 0;

    (void)state;
    for (int round = 0; round < 5000; round++) {
        char xml[sizeof listing];
        struct s3_page page;

        memcpy(xml, listing, sizeof xml);
        xml[random_below(&random, sizeof xml)] = (char)random_next(&random);
        if (s3_parse_page(xml, sizeof xml - 1, &page, &error) == 0) {
            assert_true(page.count == 2 && page.truncated);
            accepted++;
        }
        s3_page_free(&page);
    }
    assert_in_range(accepted, 1, 2500);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(addresses),
        cmocka_unit_test(the_largest_objects_fit_in_the_parts_allowed),
        cmocka_unit_test(reads_a_page),
        cmocka_unit_test(refuses_doubtful_pages),
        cmocka_unit_test(reads_results),
        cmocka_unit_test(attributes_are_guarded),
        cmocka_unit_test(mangled_pages_are_refused_or_whole),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
