/*
 * Extended attributes, ACLs among them, from the catalog. Those named user.tierd.* say where a file
 * is. They are not listed, so that programs which copy attributes leave them behind.
 */
#include <errno.h>
#include <linux/limits.h>
#include <sys/xattr.h>

#include "daemon/posix/posix_state.h"

#define OWN_PREFIX "user.tierd."

static bool has_prefix(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

static bool is_acl(const char *name)
{
    return strcmp(name, ACCESS_ACL) == 0 || strcmp(name, DEFAULT_ACL) == 0;
}

static int refuse_absent(const char *name, struct error *error)
{
    return error_posix(error, ERROR_NOT_FOUND, ENODATA, "it has no attribute %s", name);
}

static int get_own(struct posix *posix, vnode_id node, const char *name, struct buffer *value,
                   struct error *error)
{
    struct store *store = posix->store;
    const char *key = name + strlen(OWN_PREFIX);
    bool wants_path = strcmp(key, "path") == 0;
    struct inode inode;

    if (vnode_get(posix, node, &inode, wants_path ? value : NULL, error) < 0)
        return refuse_absent(name, error);
    if (S_ISREG(inode.mode) && strcmp(key, "tier") == 0) {
        buffer_add_text(value, store_config(store)->tiers[inode.tier].name);
    } else if (S_ISREG(inode.mode) && strcmp(key, "copies") == 0) {
        for (unsigned i = 0; i <= inode.other_count; i++)
            buffer_printf(value, "%s%s", i ? " " : "",
                          store_volume_name(store, inode_volume(&inode, i)));
    } else if (!wants_path) {
        return refuse_absent(name, error);
    }
    return 0;
}

/* ls(1) asks for these, so no volume is asked in turn. A file without a name has none. */
static int load(struct posix *posix, vnode_id node, struct buffer *xattrs, struct error *error)
{
    struct inode inode;

    if (vnode_get(posix, node, &inode, NULL, error) < 0 || !inode.has_xattrs)
        return 0;
    return catalog_load_description(posix->store->catalog, inode.id, xattrs, NULL, error);
}

int posix_get_xattr(struct posix *posix, vnode_id node, const char *name, struct buffer *value,
                    struct error *error)
{
    struct buffer xattrs = {0};

    if (has_prefix(name, OWN_PREFIX))
        return get_own(posix, node, name, value, error);
    if (is_acl(name)) /* the kernel keeps it, and may need a notice to let go of it */
        vnode_expect_asking(posix, node, false);

    int result = load(posix, node, &xattrs, error);
    struct xattr found = xattrs_find(&xattrs, name);

    if (found.value)
        buffer_add(value, found.value, found.length);
    else if (result == 0)
        result = refuse_absent(name, error);
    buffer_free(&xattrs);
    return result;
}

int posix_list_xattrs(struct posix *posix, vnode_id node, const struct caller *caller,
                      struct buffer *names, struct error *error)
{
    struct buffer xattrs = {0};
    int result = load(posix, node, &xattrs, error);
    struct cursor next = cursor_over(&xattrs);

    for (struct xattr xattr; xattrs_next(&next, &xattr);) {
        if (!has_prefix(xattr.name, OWN_PREFIX) &&
            (caller->maker.uid == 0 || !has_prefix(xattr.name, "trusted.")))
            buffer_add_string(names, xattr.name);
    }
    buffer_free(&xattrs);
    return result;
}

struct setting {
    struct posix *posix;
    int flags;
    const struct caller *caller;
};

static int judge(void *context, const struct inode *inode, struct alteration *alteration,
                 struct error *error)
{
    const struct setting *setting = context;
    const struct caller *caller = setting->caller;
    const struct xattr *xattr = &alteration->xattr;
    struct buffer xattrs = {0};
    int result = load(setting->posix, vnode_of(inode), &xattrs, error);
    struct xattr old = xattrs_find(&xattrs, xattr->name);

    /* What the last daemon allowed, it may have done. */
    bool is_new_call = !*caller->memo;

    if (result == 0 && is_new_call && old.value && (setting->flags & XATTR_CREATE))
        result = error_posix(error, ERROR_EXISTS, EEXIST, "it has the attribute %s", xattr->name);
    if (result == 0 && is_new_call && !old.value &&
        (xattr->value ? setting->flags & XATTR_REPLACE : !is_acl(xattr->name)))
        result = refuse_absent(xattr->name, error);
    if (result == 0 && xattr->length > old.length &&
        xattrs.length + xattr->length - old.length > XATTR_SIZE_MAX)
        result = error_posix(error, ERROR_NO_SPACE, ENOSPC, "a file's attributes may take %d bytes",
                             XATTR_SIZE_MAX);
    buffer_free(&xattrs);
    *caller->memo = result == 0;
    /* As in chmod(2), which the kernel judges itself. */
    if (xattr->value && strcmp(xattr->name, ACCESS_ACL) == 0 && (inode->mode & S_ISGID) &&
        caller->maker.uid != 0 && !caller->is_in_group(caller->context, inode->gid)) {
        alteration->has_mode = true;
        alteration->mode = inode->mode & ALLPERMS & ~(uint32_t)S_ISGID;
    }
    return result;
}

int posix_set_xattr(struct posix *posix, vnode_id node, struct xattr xattr, int flags,
                    const struct caller *caller, struct error *error)
{
    const char *name = xattr.name;

    if (has_prefix(name, OWN_PREFIX))
        return error_posix(error, ERROR_REFUSED, EPERM, "%s can only be read", name);
    if (!is_acl(name) && !has_prefix(name, "user.") && !has_prefix(name, "trusted.") &&
        !has_prefix(name, "security."))
        return error_posix(error, ERROR_REFUSED, ENOTSUP, "%s is of no known kind", name);
    if (strcmp(name, ACCESS_ACL) == 0)
        vnode_expect_asking(posix, node, true);
    return vnode_alter(posix, node, (struct alteration){.xattr = xattr}, judge,
                       &(struct setting){posix, flags, caller}, error);
}
