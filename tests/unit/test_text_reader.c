/* Reading text in any encoding, line ending and compression. */
#include "tests/unit/unit.h"

#include <iconv.h>
#include <stdlib.h>
#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>

#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "common/base/random.h"
#include "common/text/text_reader.h"

/* The lines, each followed by "|", and then the error if there is one. */
static char *read_all(const void *data, size_t length)
{
    struct text_reader *reader = text_reader_from_memory(data, length);
    struct buffer out = {0};
    struct error error;
    char *line;
    int got;

    while ((got = text_reader_next(reader, &line, &error)) > 0)
        buffer_printf(&out, "%s|", line);
    buffer_add_text(&out, got < 0 ? error.message : "");
    text_reader_close(reader);
    return buffer_take(&out);
}

static void expect_lines(const void *data, size_t length, const char *expected)
{
    char *lines = read_all(data, length);

    assert_string_equal(lines, expected);
    free(lines);
}

static void expect_error(const void *data, size_t length, const char *part)
{
    char *lines = read_all(data, length);

    assert_contains(lines, part);
    free(lines);
}

#define LITERAL(text) text, sizeof(text) - 1

static void add_encoded(struct buffer *out, const char *encoding, struct buffer text)
{
    iconv_t converter = iconv_open(encoding, "UTF-8");
    size_t room = 4 * text.length + 4;
    char *start = xmalloc(room), *at = start;

    assert_int_equal(iconv(converter, &text.data, &text.length, &at, &room), 0);
    buffer_add(out, start, (size_t)(at - start));
    iconv_close(converter);
    free(start);
}

static void add_gzip(struct buffer *out, const char *data, size_t length)
{
    z_stream stream = {.next_in = (const Bytef *)data, .avail_in = (uInt)length};
    Bytef *packed = xmalloc(2 * length + 64);

    assert_int_equal(deflateInit2(&stream, 1, Z_DEFLATED, 31, 8, Z_DEFAULT_STRATEGY), Z_OK);
    stream.next_out = packed;
    stream.avail_out = (uInt)(2 * length + 64);
    assert_int_equal(deflate(&stream, Z_FINISH), Z_STREAM_END);
    buffer_add(out, packed, stream.total_out);
    deflateEnd(&stream);
    free(packed);
}

static void add_zstd(struct buffer *out, const char *data, size_t length)
{
    char *packed = xmalloc(ZSTD_compressBound(length));

    buffer_add(out, packed, ZSTD_compress(packed, ZSTD_compressBound(length), data, length, 1));
    free(packed);
}

static void line_endings(void **state)
{
    (void)state;
    expect_lines(LITERAL(""), "");
    expect_lines(LITERAL("a\nb\r\nc\rd"), "a|b|c|d|");
    expect_lines(LITERAL("\n\r\n\r"), "|||");
    expect_lines(LITERAL("\xef\xbb\xbfx\n\xef\xbb\xbfy\n\x1a"), "x|y||");
    expect_lines(LITERAL("caf\xe9 is not UTF-8\n\0\0after a crash\n"),
                 "caf\xe9 is not UTF-8|after a crash|");
}

/* Long enough that block boundaries fall inside characters and line endings. */
static void make_text(const char *ending, struct buffer *text, struct buffer *expected)
{
    static const char *const pieces[] = {"a", "bc,", "\xc3\xa9", "\xf0\x9f\x98\x80", NULL, NULL};
    struct random random = {7};

    for (int i = 0; i < 120000; i++) {
        const char *piece = i < 119999 ? pieces[random_below(&random, COUNT_OF(pieces))] : NULL;

        buffer_add_text(text, piece ? piece : ending);
        buffer_add_text(expected, piece ? piece : "|");
    }
}

static void every_form_reads_alike(void **state)
{
    static const char *const encodings[] = {"UTF-8", "UTF-16", "UTF-16LE", "UTF-16BE", "UTF-32"};
    static const char *const endings[] = {"\n", "\r\n", "\r"};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(encodings) * COUNT_OF(endings); i++) {
        struct buffer text = {0}, expected = {0}, plain = {0};

        make_text(endings[i % COUNT_OF(endings)], &text, &expected);
        add_encoded(&plain, encodings[i / COUNT_OF(endings)], text);
        expect_lines(plain.data, plain.length, expected.data);
        for (int zstd = 0; zstd < 2; zstd++) {
            struct buffer packed = {0};

            /* In two members, as when files are joined. */
            (zstd ? add_zstd : add_gzip)(&packed, plain.data, 1001);
            (zstd ? add_zstd : add_gzip)(&packed, plain.data + 1001, plain.length - 1001);
            expect_lines(packed.data, packed.length, expected.data);
            expect_error(packed.data, packed.length - 3, "ends early");
            buffer_free(&packed);
        }
        buffer_free(&text);
        buffer_free(&expected);
        buffer_free(&plain);
    }
}

static void refusals_name_the_cause(void **state)
{
    struct buffer packed = {0};
    char *long_line = memset(xmalloc(TEXT_MAX_LINE + 1), 'x', TEXT_MAX_LINE + 1);
    struct error error;

    (void)state;
    expect_error(LITERAL("first line\nsecond\0line\n"), "first line|line 2 holds a NUL");
    expect_error(LITERAL("\xff\xfex\0\n\0\0\xd8x\0"), "x|line 2 is not valid UTF-16LE");
    expect_error(LITERAL("\xff\xfex\0y"), "line 1 is not valid UTF-16LE");
    expect_error(LITERAL("PK\3\4rest"), "spreadsheet");
    expect_error(LITERAL("\375\067zXZ\0"), "xzcat");
    expect_error(long_line, TEXT_MAX_LINE + 1, "line 1 is longer");
    add_gzip(&packed, LITERAL("some text\n"));
    packed.data[packed.length - 6] ^= 1;
    expect_error(packed.data, packed.length, "damaged");
    assert_null(text_reader_open("/", &error));
    assert_contains(error.message, "directory");
    buffer_free(&packed);
    free(long_line);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(line_endings),
        cmocka_unit_test(every_form_reads_alike),
        cmocka_unit_test(refusals_name_the_cause),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
