#include "common/base/escape.h"

#include <string.h>

#define REPLACEMENT_CHARACTER "\xef\xbf\xbd"

static size_t utf8_decode(const char *text, uint32_t *point)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;

    *point = bytes[0];
    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xc0 || bytes[0] > 0xf4)
        return 0;

    size_t length = 2 + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);

    *point &= 0xffU >> (length + 1);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        *point = *point << 6 | (bytes[i] & 0x3f);
    }
    bool surrogate = *point >= 0xd800 && *point <= 0xdfff;
    return *point < least[length] || *point > 0x10ffff || surrogate ? 0 : length;
}

size_t utf8_length(const char *text)
{
    uint32_t point;

    return utf8_decode(text, &point);
}

bool utf8_valid(const char *text)
{
    for (size_t length; *text; text += length) {
        length = utf8_length(text);
        if (!length)
            return false;
    }
    return true;
}

static bool is_unreserved(char byte)
{
    return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') ||
           (byte >= '0' && byte <= '9') || byte == '-' || byte == '.' || byte == '_' || byte == '~';
}

void escape_url(struct buffer *out, const char *text, bool keep_slash)
{
    while (*text) {
        size_t plain = 0;

        while (is_unreserved(text[plain]) || (keep_slash && text[plain] == '/'))
            plain++;
        buffer_add(out, text, plain);
        text += plain;
        if (*text)
            buffer_printf(out, "%%%02X", (unsigned char)*text++);
    }
}

static int hex_digit(char digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    if (digit >= 'a' && digit <= 'f')
        return digit - 'a' + 10;
    return digit >= 'A' && digit <= 'F' ? digit - 'A' + 10 : -1;
}

static int hex_byte(const char *digits)
{
    int high = hex_digit(digits[0]);
    int low = high < 0 ? -1 : hex_digit(digits[1]);

    return low < 0 ? -1 : high * 16 + low;
}

bool unescape_url(char *text)
{
    char *out = text;

    while (*text) {
        if (*text != '%') {
            *out++ = *text++;
            continue;
        }
        int byte = hex_byte(text + 1);
        if (byte <= 0)
            return false;
        *out++ = (char)byte;
        text += 3;
    }
    *out = '\0';
    return true;
}

static bool is_control(uint32_t point)
{
    return point < 0x20 || (point >= 0x7f && point < 0xa0);
}

static bool changes_direction(uint32_t point)
{
    return (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
}

void escape_terminal(struct buffer *out, const char *text)
{
    while (*text) {
        uint32_t point;
        size_t length = utf8_decode(text, &point);

        if (!length || is_control(point) || changes_direction(point)) {
            buffer_printf(out, "\\x%02x", (unsigned char)*text++);
        } else {
            buffer_add(out, text, length);
            text += length;
        }
    }
}

void escape_markup(struct buffer *out, const char *text)
{
    while (*text) {
        uint32_t point;
        size_t length = utf8_decode(text, &point);

        if (strchr("<>&\"'\t\n\r", *text))
            buffer_printf(out, "&#%d;", *text);
        else if (!length || is_control(point) || point == 0xfffe || point == 0xffff)
            buffer_add_text(out, REPLACEMENT_CHARACTER);
        else
            buffer_add(out, text, length);
        text += length ? length : 1;
    }
}

void escape_to_utf8(struct buffer *out, const char *text)
{
    while (*text) {
        size_t length = utf8_length(text);

        if (length)
            buffer_add(out, text, length);
        else
            buffer_add_text(out, REPLACEMENT_CHARACTER);
        text += length ? length : 1;
    }
}

void escape_csv(struct buffer *out, const char *text)
{
    size_t length = strlen(text);
    bool padded = length && (text[0] == ' ' || text[length - 1] == ' ');

    if (!padded && !strpbrk(text, ",;\"\t\r\n")) {
        buffer_add(out, text, length);
        return;
    }
    buffer_add_char(out, '"');
    for (; *text; text++) {
        if (*text == '"')
            buffer_add_char(out, '"');
        buffer_add_char(out, *text);
    }
    buffer_add_char(out, '"');
}

void hex_encode(char *out, const void *data, size_t length)
{
    static const char digits[] = "0123456789abcdef";
    const unsigned char *bytes = data;

    for (size_t i = 0; i < length; i++) {
        *out++ = digits[bytes[i] >> 4];
        *out++ = digits[bytes[i] & 15];
    }
    *out = '\0';
}

bool hex_decode(void *out, const char *text, size_t length)
{
    for (size_t i = 0; i < length; i++, text += 2) {
        int byte = hex_byte(text);

        if (byte < 0)
            return false;
        ((unsigned char *)out)[i] = (unsigned char)byte;
    }
    return !*text;
}
