/*
 * fanotify, from Linux 5.17 on. It says which events are tierd's own, so reads can be counted. It
 * does so without any privilege too, but then the number of folders is limited.
 */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/fanotify.h>
#include <unistd.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "tiers/directory/watch_source.h"

#ifndef FAN_RENAME /* the kernel that runs this may be newer than the headers */
#define FAN_RENAME 0x10000000
#define FAN_EVENT_INFO_TYPE_OLD_DFID_NAME 10
#define FAN_EVENT_INFO_TYPE_NEW_DFID_NAME 12
#endif

static const struct {
    uint64_t theirs;
    uint32_t ours;
} spellings[] = {
    {FAN_ACCESS, IN_ACCESS}, {FAN_CLOSE_NOWRITE, IN_CLOSE_NOWRITE}, {FAN_MODIFY, IN_MODIFY},
    {FAN_ATTRIB, IN_ATTRIB}, {FAN_CLOSE_WRITE, IN_CLOSE_WRITE},     {FAN_CREATE, IN_CREATE},
    {FAN_DELETE, IN_DELETE}, {FAN_DELETE_SELF, IN_DELETE_SELF},     {FAN_RENAME, IN_MOVE},
    {FAN_ONDIR, IN_ISDIR},   {FAN_Q_OVERFLOW, IN_Q_OVERFLOW},
};

static int open_queues(struct watch *watch, unsigned flags)
{
    for (int queue = 0; queue < QUEUES; queue++) {
        watch->queues[queue] = fanotify_init(
            FAN_CLASS_NOTIF | FAN_CLOEXEC | FAN_NONBLOCK | FAN_REPORT_DFID_NAME | flags, O_RDONLY);
        if (watch->queues[queue] < 0)
            return -1;
    }
    return 0;
}

static int open_unlimited(struct watch *watch)
{
    return open_queues(watch, FAN_UNLIMITED_MARKS);
}

static int open_limited(struct watch *watch)
{
    return open_queues(watch, 0);
}

static void make_key(char key[WATCH_KEY_SIZE], int type, const void *bytes, size_t length)
{
    hex_encode(key + snprintf(key, WATCH_KEY_SIZE, "%d:", type), bytes,
               MIN_OF(length, MAX_HANDLE_SZ));
}

static int add(struct watch *watch, int folder, char key[WATCH_KEY_SIZE])
{
    static const uint64_t masks[QUEUES] = {
        [QUEUE_OF_READS] = FAN_ACCESS | FAN_CLOSE_NOWRITE,
        [QUEUE_OF_CHANGES] = FAN_MODIFY | FAN_ATTRIB | FAN_CLOSE_WRITE | FAN_CREATE | FAN_DELETE |
                             FAN_DELETE_SELF | FAN_RENAME | FAN_ONDIR,
    };
    union {
        struct file_handle handle;
        char room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
    } found = {.handle.handle_bytes = MAX_HANDLE_SZ};
    int mount;

    if (name_to_handle_at(folder, "", &found.handle, &mount, AT_EMPTY_PATH) < 0)
        return -1;
    make_key(key, found.handle.handle_type, found.room + sizeof(struct file_handle),
             found.handle.handle_bytes);
    for (int queue = 0; queue < QUEUES; queue++) {
        if (fanotify_mark(watch->queues[queue], FAN_MARK_ADD, masks[queue] | FAN_EVENT_ON_CHILD,
                          folder, NULL) < 0)
            return -1;
    }
    return 0;
}

/* Records are aligned to four bytes only, so each is copied out. */
static void read_place(const char *record, struct watch_place *place)
{
    struct file_handle handle;
    const char *bytes = record + sizeof(struct fanotify_event_info_fid) + sizeof(handle);

    memcpy(&handle, bytes - sizeof(handle), sizeof(handle));
    make_key(place->key, handle.handle_type, bytes, handle.handle_bytes);
    snprintf(place->name, sizeof(place->name), "%s", bytes + handle.handle_bytes);
}

static void read_places(const char *at, const char *end, struct watch_notice *notice)
{
    for (struct fanotify_event_info_header header; at < end; at += header.len) {
        memcpy(&header, at, sizeof(header));
        if (header.info_type == FAN_EVENT_INFO_TYPE_NEW_DFID_NAME)
            read_place(at, &notice->to);
        else if (header.info_type == FAN_EVENT_INFO_TYPE_DFID_NAME ||
                 header.info_type == FAN_EVENT_INFO_TYPE_OLD_DFID_NAME)
            read_place(at, &notice->at);
    }
}

static void parse(struct watch *watch, int queue, const char *data, size_t length)
{
    struct fanotify_event_metadata event;
    pid_t self = getpid();

    for (const char *at = data; at < data + length; at += event.event_len) {
        memcpy(&event, at, sizeof(event));

        struct watch_notice notice = {.own = event.pid == self, .process = event.pid};

        for (size_t i = 0; i < COUNT_OF(spellings); i++)
            notice.mask |= event.mask & spellings[i].theirs ? spellings[i].ours : 0;
        read_places(at + event.metadata_len, at + event.event_len, &notice);
        if (queue == QUEUE_OF_CHANGES || !(notice.mask & IN_Q_OVERFLOW))
            watch_take(watch, &notice);
    }
}

const struct watch_source fanotify_source = {"fanotify", open_unlimited, add, parse};
const struct watch_source limited_fanotify_source = {"unprivileged fanotify", open_limited, add,
                                                     parse};
