/* Looks at the draft's disks and folders, and changes none of them. */
#include "cli/init/advice.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/base/path.h"
#include "common/text/units.h"

#define SHELL_SAFE "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=:,./@%"

struct survey {
    struct buffer notes; /* lines, printed after the table */
    struct seen {
        dev_t device;
        const char *folder;
    } seen[MEDIA * MOST_LISTED_PATHS];
    size_t seen_count;
};

PRINTF_LIKE(2) static void add_line(struct buffer *out, const char *format, ...)
{
    struct buffer line = {0};
    va_list arguments;

    va_start(arguments, format);
    buffer_vprintf(&line, format, arguments);
    va_end(arguments);
    escape_terminal(out, buffer_text(&line));
    buffer_add_char(out, '\n');
    buffer_free(&line);
}

static bool exists(const char *path)
{
    struct stat status;

    return lstat(path, &status) == 0;
}

static void note_neighbour(struct survey *survey, const char *folder)
{
    struct stat status;

    if (stat(folder, &status) < 0)
        return;
    for (const struct seen *seen = survey->seen; seen < survey->seen + survey->seen_count; seen++) {
        if (seen->device == status.st_dev) {
            add_line(&survey->notes,
                     "%s is on the same file system as %s. Is its own disk mounted?", folder,
                     seen->folder);
            return;
        }
    }
    survey->seen[survey->seen_count++] = (struct seen){status.st_dev, folder};
}

static void describe_folder(struct survey *survey, struct buffer *table, const char *tier,
                            const char *folder, unsigned percent)
{
    char *marker = xasprintf("%s/" PRIVATE_FOLDER, folder);
    struct statvfs space = {0};
    bool is_known = statvfs(folder, &space) == 0 && space.f_blocks > 0;
    double total = (double)space.f_blocks * (double)space.f_frsize;
    double used = total - (double)space.f_bfree * (double)space.f_frsize;

    add_line(table, "%-8s %9s %9s  %s", tier, is_known ? units_size(total).text : "?",
             is_known ? units_size(used).text : "?", folder);
    if (percent && used > total * percent / 100)
        add_line(&survey->notes, "%s is over %u%% full, so some files will go to a slower tier.",
                 folder, percent);
    if (access(folder, W_OK | X_OK) < 0)
        add_line(&survey->notes, "You cannot write to %s, and tierd must be able to.", folder);
    if (exists(marker))
        add_line(&survey->notes, "%s has been a tier before. Keep the state_dir that it had then.",
                 folder);
    note_neighbour(survey, folder);
    free(marker);
}

void advice_describe(FILE *out, const struct draft *draft)
{
    struct survey survey = {0};
    struct buffer table = {0};

    add_line(&table, "%-8s %9s %9s  %s", "TIER", "SIZE", "USED", "FOLDER");
    for (enum medium medium = 0; medium < MEDIA; medium++) {
        for (unsigned i = 0; i < draft->folders[medium].count; i++)
            describe_folder(&survey, &table, draft_tier_name(draft, medium),
                            draft->folders[medium].items[i], draft_percent(draft, medium));
    }
    if (draft->bucket)
        add_line(&table, "%-8s %9s %9s  bucket %s at %s", DRAFT_BUCKET_TIER, "", "", draft->bucket,
                 draft->endpoint);
    fprintf(out, "%s%s%s", buffer_text(&table), survey.notes.length ? "\n" : "",
            buffer_text(&survey.notes));
    buffer_free(&table);
    buffer_free(&survey.notes);
}

/* As one word for a shell. The caller frees it. */
static char *quoted(const char *word)
{
    struct buffer out = {0};

    if (*word && !word[strspn(word, SHELL_SAFE)])
        return xstrdup(word);
    buffer_add_char(&out, '\'');
    for (; *word; word++) {
        if (*word == '\'')
            buffer_add_text(&out, "'\\'");
        buffer_add_char(&out, *word);
    }
    buffer_add_char(&out, '\'');
    return buffer_take(&out);
}

void advice_next_steps(FILE *out, const struct draft *draft, const char *config,
                       const char *program)
{
    char *file = quoted(config), *tierd = quoted(program);
    char *mount = draft->mount && !exists(draft->mount) ? quoted(draft->mount) : NULL;
    char *tokens =
        draft->tokens_file && !exists(draft->tokens_file) ? quoted(draft->tokens_file) : NULL;
    struct buffer text = {0};

    add_line(&text, "Wrote %s, and changed nothing else.", config);
    if (!draft->tokens_file)
        buffer_add_text(&text, "It sets no tokens_file, so every user of this machine can reach "
                               "every file over HTTP.\n");
    if (draft->bucket && !exists(draft->credentials_file)) {
        add_line(&text,
                 "Put the bucket's keys in %s, readable by tierd alone:", draft->credentials_file);
        buffer_add_text(&text, "\n  [default]\n  aws_access_key_id = ...\n"
                               "  aws_secret_access_key = ...\n\n");
    }
    buffer_add_text(&text, "To start tierd, run:\n\n");
    if (tokens)
        add_line(&text, "  (umask 077; echo \"admin $(openssl rand -hex 24)\" >%s)", tokens);
    if (mount)
        add_line(&text, "  mkdir -p %s", mount);
    add_line(&text, "  %s serve -c %s", tierd, file);
    fprintf(out, "\n%s\nTo run it as a service instead, see \"man tierd\".\n", buffer_text(&text));
    buffer_free(&text);
    free(tokens);
    free(mount);
    free(file);
    free(tierd);
}
