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

static void print_title(FILE *out, const struct section_kind *kind)
{
    fprintf(out, "\n\n[%s%s]\n", kind->name, kind->most ? " NAME" : "");
}

void config_print_reference(FILE *out, bool simulator_only)
{
    fputs(simulator_only ? "## Keys that only the simulator reads\n" : "## The daemon's keys\n",
          out);
    for (const struct section_kind *kind = section_kinds; kind->name; kind++) {
        size_t printed = 0;

        if (!kind->options->key && !simulator_only) {
            print_title(out, kind);
            print_comment(out, "Any librdkafka setting, such as security.protocol = ssl.");
        }
        for (const struct option_row *row = kind->options; row->key; row++) {
            if ((kind->simulator_only || row->simulator_only) != simulator_only)
                continue;
            if (printed++ == 0)
                print_title(out, kind);
            print_row(out, row);
        }
    }
}
