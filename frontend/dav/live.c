/* Live properties. All come from memory, so a listing wakes no disk. */
#include <inttypes.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "daemon/namespace/dav_locks.h"
#include "frontend/dav/methods.h"
#include "frontend/http/conditions.h"
#include "frontend/http/content_type.h"

#define WRITE_LOCK(scope) \
    "<D:locktype><D:write/></D:locktype><D:lockscope><D:" scope "/></D:lockscope>"

struct live {
    const char *name;
    enum {
        OF_ALL,
        OF_FILES,
        OF_FOLDERS_ON_REQUEST,
    } scope;
    void (*add)(const struct subject *subject, struct buffer *out);
};

static void add_type(const struct subject *subject, struct buffer *out)
{
    if (S_ISDIR(subject->inode.mode))
        buffer_add_text(out, "<D:collection/>");
}

static void add_modified(const struct subject *subject, struct buffer *out)
{
    buffer_add_text(out, http_date(subject->inode.mtime).text);
}

static void add_length(const struct subject *subject, struct buffer *out)
{
    buffer_printf(out, "%" PRIu64, subject->inode.version.size);
}

static void add_content_type(const struct subject *subject, struct buffer *out)
{
    buffer_add_text(out, content_type_of(subject->path));
}

static void add_etag(const struct subject *subject, struct buffer *out)
{
    buffer_add_text(out, etag_of(&subject->inode).text);
}

static void add_supported_locks(const struct subject *subject, struct buffer *out)
{
    (void)subject;
    buffer_add_text(out, "<D:lockentry>" WRITE_LOCK("exclusive") "</D:lockentry>");
    buffer_add_text(out, "<D:lockentry>" WRITE_LOCK("shared") "</D:lockentry>");
}

struct discovery {
    const struct subject *subject;
    const char *token;
    struct buffer *out;
};

static void add_active_lock(void *context, const struct dav_lock *lock)
{
    const struct discovery *discovery = context;
    const struct subject *subject = discovery->subject;
    bool on_folder = S_ISDIR(subject->inode.mode) || strcmp(lock->path, subject->path) != 0;

    if (discovery->token && strcmp(discovery->token, lock->token) != 0)
        return;
    buffer_printf(discovery->out,
                  "<D:activelock>%s<D:depth>%s</D:depth>%s<D:timeout>Second-%" PRId64
                  "</D:timeout><D:locktoken><D:href>%s</D:href></D:locktoken><D:lockroot>",
                  lock->shared ? WRITE_LOCK("shared") : WRITE_LOCK("exclusive"),
                  lock->deep ? "infinity" : "0", lock->owner, lock->expires - (int64_t)clock_wall(),
                  lock->token);
    dav_add_href(subject->request, lock->path, on_folder, discovery->out);
    buffer_add_text(discovery->out, "</D:lockroot></D:activelock>");
}

static void add_active_locks(const struct subject *subject, const char *token, struct buffer *out)
{
    dav_locks_each(subject->request->store, subject->path, add_active_lock,
                   &(struct discovery){subject, token, out});
}

static void add_discovery(const struct subject *subject, struct buffer *out)
{
    add_active_locks(subject, NULL, out);
}

void live_add_locks(const struct subject *subject, const char *token, struct buffer *out)
{
    buffer_add_text(out, "<D:lockdiscovery>");
    add_active_locks(subject, token, out);
    buffer_add_text(out, "</D:lockdiscovery>");
}

/* RFC 4331. The whole store's, as a mounted file system shows it. */
static void add_used(const struct subject *subject, struct buffer *out)
{
    buffer_add_decimal(out, store_totals(subject->request->store).used);
}

static void add_available(const struct subject *subject, struct buffer *out)
{
    buffer_add_decimal(out, store_totals(subject->request->store).available);
}

static const struct live lives[] = {
    {"resourcetype", OF_ALL, add_type},
    {"getlastmodified", OF_ALL, add_modified},
    {"getcontentlength", OF_FILES, add_length},
    {"getcontenttype", OF_FILES, add_content_type},
    {"getetag", OF_FILES, add_etag},
    {"supportedlock", OF_ALL, add_supported_locks},
    {"lockdiscovery", OF_ALL, add_discovery},
    {"quota-used-bytes", OF_FOLDERS_ON_REQUEST, add_used},
    {"quota-available-bytes", OF_FOLDERS_ON_REQUEST, add_available},
};

static const struct live *find(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(lives); i++) {
        if (strcmp(lives[i].name, name) == 0)
            return &lives[i];
    }
    return NULL;
}

static bool applies(const struct live *live, const struct subject *subject)
{
    return live->scope == OF_ALL || (live->scope == OF_FILES) == S_ISREG(subject->inode.mode);
}

static void add(const struct live *live, const struct subject *subject, struct buffer *out)
{
    buffer_printf(out, "<D:%s>", live->name);
    live->add(subject, out);
    buffer_printf(out, "</D:%s>", live->name);
}

bool live_is_protected(const char *space, const char *name)
{
    return strcmp(space, DAV_SPACE) == 0 && find(name);
}

bool live_is_windows_mtime(const char *space, const char *name)
{
    return strcmp(space, WINDOWS_SPACE) == 0 && strcmp(name, WINDOWS_MTIME) == 0;
}

bool live_add(const struct subject *subject, const char *space, const char *name,
              struct buffer *out)
{
    const struct live *live = strcmp(space, DAV_SPACE) == 0 ? find(name) : NULL;

    if (live_is_windows_mtime(space, name)) {
        buffer_printf(out, "<" WINDOWS_MTIME " xmlns=\"" WINDOWS_SPACE "\">%s</" WINDOWS_MTIME ">",
                      http_date(subject->inode.mtime).text);
        return true;
    }
    if (!live || !applies(live, subject))
        return false;
    add(live, subject, out);
    return true;
}

void live_add_all(const struct subject *subject, bool names_only, struct buffer *out)
{
    for (const struct live *live = lives; live < lives + COUNT_OF(lives); live++) {
        if (applies(live, subject) && names_only)
            buffer_printf(out, "<D:%s/>", live->name);
        else if (applies(live, subject) && live->scope != OF_FOLDERS_ON_REQUEST)
            add(live, subject, out);
    }
}
