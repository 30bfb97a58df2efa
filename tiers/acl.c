/* POSIX ACLs in the form that Linux gives them as extended attributes. acl(5) has the rules. */
#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <string.h>
#include <sys/stat.h>

#include "tiers/attributes.h"

enum blend {
    MODE_TO_ACL,
    ACL_TO_MODE,
    INTERSECT,
};

/* Where the entry's rights stand in a mode, or -1. A mask stands in for the owning group. */
static int shift_of(unsigned tag, bool has_mask)
{
    if (tag == ACL_USER_OBJ)
        return 6;
    if (tag == (has_mask ? ACL_MASK : ACL_GROUP_OBJ))
        return 3;
    return tag == ACL_OTHER ? 0 : -1;
}

/* Brings the access ACL and the mode into agreement. An ACL that says no more than the mode goes.
 */
static void blend(struct attributes *attributes, struct xattr given, enum blend how)
{
    struct posix_acl_xattr_entry entry;
    struct buffer acl = {0};
    /* Beyond the three that every ACL has, one is always a mask. */
    bool has_mask = given.length > sizeof(struct posix_acl_xattr_header) + 3 * sizeof(entry);

    buffer_add(&acl, given.value, given.length);
    for (size_t at = sizeof(struct posix_acl_xattr_header); at + sizeof(entry) <= acl.length;
         at += sizeof(entry)) {
        memcpy(&entry, acl.data + at, sizeof(entry));
        int shift = shift_of(le16toh(entry.e_tag), has_mask);

        if (shift < 0)
            continue;
        uint32_t rights = (how == ACL_TO_MODE ? 7 : attributes->mode >> shift & 7) &
                          (how == MODE_TO_ACL ? 7 : le16toh(entry.e_perm));

        entry.e_perm = htole16((uint16_t)rights);
        memcpy(acl.data + at, &entry, sizeof(entry));
        attributes->mode = (attributes->mode & ~(7U << shift)) | rights << shift;
    }
    xattrs_set(&attributes->xattrs,
               (struct xattr){ACCESS_ACL, has_mask ? acl.data : NULL, given.length});
    buffer_free(&acl);
}

void attributes_alter(struct attributes *attributes, const struct alteration *alteration)
{
    struct xattr xattr = alteration->xattr, acl = xattrs_find(&attributes->xattrs, ACCESS_ACL);

    attributes->uid = alteration->has_uid ? alteration->uid : attributes->uid;
    attributes->gid = alteration->has_gid ? alteration->gid : attributes->gid;
    attributes->mode = alteration->has_mode ? alteration->mode & ALLPERMS : attributes->mode;
    attributes->mtime = alteration->has_mtime ? alteration->mtime : attributes->mtime;
    if (alteration->has_mode && acl.value)
        blend(attributes, acl, MODE_TO_ACL);
    if (xattr.name && xattr.value && strcmp(xattr.name, ACCESS_ACL) == 0)
        blend(attributes, xattr, ACL_TO_MODE);
    else if (xattr.name)
        xattrs_set(&attributes->xattrs, xattr);
}

struct attributes attributes_inherit(const struct attributes *folder, struct maker maker,
                                     uint32_t mode)
{
    struct attributes made = {true, maker.uid, maker.gid, .mode = mode & ALLPERMS};
    struct xattr acl = xattrs_find(&folder->xattrs, DEFAULT_ACL);

    if (folder->mode & S_ISGID) {
        made.gid = folder->gid;
        made.mode |= S_ISDIR(mode) ? S_ISGID : 0;
    }
    if (S_ISLNK(mode))
        return made;
    if (!acl.value) {
        made.mode &= ~maker.umask;
        return made;
    }
    blend(&made, acl, INTERSECT);
    if (S_ISDIR(mode))
        xattrs_set(&made.xattrs, acl);
    return made;
}
