/* The reference of all keys, made from the option tables. */
#include <string.h>

#include "common/config/sections.h"

#define WIDTH 78

static void print_comment(FILE *out, const char *text)
{
    while (*text) {
        size_t length = strlen(text);

        if (length > WIDTH) {
            const char *space = memrchr(text, ' ', WIDTH + 1);
            length = space ? (size_t)(space - text) : WIDTH;
        }
        fprintf(out, "# %.*s\n", (int)length, text);
        text += length + strspn(text + length, " ");
    }
}

static void print_row(FILE *out, const struct option_row *row)
{
    fputc('\n', out);
    print_comment(out, row->help);
    for (size_t i = 0; row->choices && row->choices[i]; i++)
        fprintf(out, "%s%s%s", i ? ", " : "# One of: ", row->choices[i],
                row->choices[i + 1] ? "" : "\n");
    fprintf(out, "#%s =%s%s\n", row->key, row->fallback ? " " : "",
            row->fallback ? row->fallback : "");
}

void config_print_reference(FILE *out)
{
    for (const struct section_kind *kind = section_kinds; kind->name; kind++) {
        fprintf(out, "%s[%s%s]\n", kind == section_kinds ? "" : "\n\n", kind->name,
                kind->most ? " NAME" : "");
        if (!kind->options->key)
            print_comment(out, "Any librdkafka setting, such as security.protocol = ssl.");
        for (const struct option_row *row = kind->options; row->key; row++)
            print_row(out, row);
    }
}
