/*
 * Two parts of the FUSE protocol that libfuse 3.14 predates, added to its messages as they pass.
 *
 * Passthrough (Linux 6.9) lets the kernel use a backing file directly. HANDLE_KILLPRIV_V2 (5.11)
 * makes tierd clear set-id bits, and spares the kernel a request for an attribute at every write.
 * libfuse reads, handles and answers a request on one thread, so the state here is the thread's.
 */
#include <errno.h>
#include <linux/fuse.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/base/log.h"
#include "frontend/mount/session.h"

/* From version 7.40 of <linux/fuse.h>, which gives these fields their names. */
#define INIT_PASSTHROUGH (1U << (37 - 32))
#define OPEN_PASSTHROUGH (1U << 7)
#define STACK_DEPTH_OFFSET (offsetof(struct fuse_init_out, flags2) + sizeof(uint32_t))
#define BACKING_ID_OFFSET (offsetof(struct fuse_open_out, open_flags) + sizeof(uint32_t))

struct backing_map {
    int32_t fd;
    uint32_t flags;
    uint64_t padding;
};

#define BACKING_OPEN _IOW(FUSE_DEV_IOC_MAGIC, 1, struct backing_map)
#define BACKING_CLOSE _IOW(FUSE_DEV_IOC_MAGIC, 2, uint32_t)

/* Linux stacks two deep. This leaves room for an overlay on the mount, and for none under it. */
static const uint32_t stack_depth = 1;

static _Thread_local bool answers_init, drops_privileges;
static _Thread_local int32_t next_backing;

bool wire_drops_privileges(void)
{
    return drops_privileges;
}

void wire_pass_through(int backing)
{
    next_backing = backing;
}

int wire_open_backing(void *context, int fd)
{
    struct mount *mount = context;

    if (!mount->passthrough)
        return -ENOTSUP;

    int backing =
        ioctl(fuse_session_fd(mount->session), BACKING_OPEN, &(struct backing_map){.fd = fd});

    return backing < 0 ? -errno : backing;
}

void wire_close_backing(void *context, int backing)
{
    struct mount *mount = context;

    if (mount->mounted && ioctl(fuse_session_fd(mount->session), BACKING_CLOSE, &backing) < 0)
        log_debug("cannot close a backing file: %s", strerror(errno));
}

static void note_offers(struct mount *mount, const struct fuse_init_in *init)
{
    mount->offers_killpriv = init->flags & FUSE_HANDLE_KILLPRIV_V2;
    mount->offers_passthrough = (init->flags & FUSE_INIT_EXT) &&
                                (init->flags2 & INIT_PASSTHROUGH) &&
                                store_config(mount->store)->server.passthrough;
}

/* Before a write that must clear the bits, the kernel sends a change that changes nothing. */
static bool change_drops_privileges(const struct fuse_setattr_in *change)
{
    return (change->valid & FATTR_KILL_SUIDGID) || !(change->valid & ~(FATTR_FH | FATTR_LOCKOWNER));
}

static ssize_t receive(int fd, void *data, size_t capacity, void *context)
{
    struct mount *mount = context;
    const struct fuse_in_header *header = data;
    const void *body = header + 1;
    ssize_t length = read(fd, data, capacity);

    while (length >= (ssize_t)sizeof(*header) && statx_answer(mount, header))
        length = read(fd, data, capacity);
    if (length < (ssize_t)sizeof(*header))
        return length;
    answers_init = header->opcode == FUSE_INIT;
    if (answers_init)
        note_offers(mount, body);
    drops_privileges =
        mount->offers_killpriv &&
        ((header->opcode == FUSE_SETATTR && change_drops_privileges(body)) ||
         (header->opcode == FUSE_OPEN &&
          (((const struct fuse_open_in *)body)->open_flags & FUSE_OPEN_KILL_SUIDGID)));
    return length;
}

static void accept_offers(const struct mount *mount, struct fuse_init_out *init)
{
    if (mount->offers_killpriv)
        init->flags |= FUSE_HANDLE_KILLPRIV_V2;
    if (!mount->offers_passthrough)
        return;
    init->flags |= FUSE_INIT_EXT;
    init->flags2 |= INIT_PASSTHROUGH;
    memcpy((char *)init + STACK_DEPTH_OFFSET, &stack_depth, sizeof(stack_depth));
}

/* The replies to an open and to a create both end in a fuse_open_out. */
static void add_backing(const struct iovec *body)
{
    char *end = (char *)body->iov_base + body->iov_len;
    struct fuse_open_out *opened = (void *)(end - sizeof(*opened));

    opened->open_flags = (opened->open_flags & FOPEN_NOFLUSH) | OPEN_PASSTHROUGH;
    memcpy((char *)opened + BACKING_ID_OFFSET, &next_backing, sizeof(next_backing));
}

static ssize_t send_reply(int fd, struct iovec *parts, int count, void *context)
{
    struct mount *mount = context;

    if (count == 2 && answers_init && parts[1].iov_len >= sizeof(struct fuse_init_out))
        accept_offers(mount, parts[1].iov_base);
    if (count == 2 && next_backing)
        add_backing(&parts[1]);

    ssize_t sent = writev(fd, parts, count);

    if (answers_init)
        mount->agreed = true;
    answers_init = false;
    next_backing = 0;
    return sent;
}

int wire_attach(struct mount *mount, struct error *error)
{
    static const struct fuse_custom_io io = {.writev = send_reply, .read = receive};

    errno = -fuse_session_custom_io(mount->session, &io, fuse_session_fd(mount->session));
    return errno ? error_errno(error, "cannot take over the mount's messages") : 0;
}
