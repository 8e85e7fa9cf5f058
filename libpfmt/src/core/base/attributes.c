#include "core/base/attributes.h"

#include "core/base/bytes.h"

#include <errno.h>
#include <linux/limits.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

#define POSIX_ACL "system.posix_acl_access"

typedef struct {
    char names[XATTR_LIST_MAX];
    char value[XATTR_SIZE_MAX];
} attribute_buffers;

/* NFS and others have their own kinds of ACL, all in this namespace. */
static bool is_acl(const char *name)
{
    return pfmt_starts_with(name, "system.");
}

/* Digests and the kernel's privileges belong to the old content. */
static bool is_about_content(const char *name)
{
    return strcmp(name, "security.capability") == 0 || strcmp(name, "security.ima") == 0 ||
           strcmp(name, "security.evm") == 0 || strcmp(name, PFMT_MARK_ATTRIBUTE) == 0;
}

static bool copy_attribute(int descriptor, const char *path, const char *name, char *value)
{
    const ssize_t size = getxattr(path, name, value, XATTR_SIZE_MAX);
    if (size >= 0 && fsetxattr(descriptor, name, value, (size_t)size, 0) == 0)
        return true;
    /* A label of the system, such as SELinux's, may not be the user's to set. */
    return errno == ENODATA ||
           (!is_acl(name) && (errno == EPERM || errno == EACCES || errno == ENOTSUP));
}

/* The ACL comes last, because it can take away the right to set the other attributes. */
static bool copy_extended(int descriptor, const char *path, attribute_buffers *buffers)
{
    const ssize_t size = listxattr(path, buffers->names, sizeof buffers->names);
    if (size < 0)
        return errno == ENOTSUP;
    /* The new file may have got an ACL from its folder, which the old file did not have. */
    if (fgetxattr(descriptor, POSIX_ACL, NULL, 0) > 0 && fremovexattr(descriptor, POSIX_ACL) != 0)
        return false;
    for (int wants_acl = 0; wants_acl <= 1; wants_acl++)
        for (const char *name = buffers->names; name < buffers->names + size;
             name += strlen(name) + 1)
            if (is_acl(name) == wants_acl && !is_about_content(name) &&
                !copy_attribute(descriptor, path, name, buffers->value))
                return false;
    return true;
}

/* On some file systems, a chmod rewrites the ACL even if the mode stays the same. */
static bool set_mode(int descriptor, mode_t mode)
{
    struct stat state;
    return (fstat(descriptor, &state) == 0 && (state.st_mode & ACCESSPERMS) == mode) ||
           fchmod(descriptor, mode) == 0;
}

pfmt_status pfmt_attributes_copy(int descriptor, const char *path, const struct stat *old,
                                 pfmt_error *error)
{
    attribute_buffers *buffers = malloc(sizeof *buffers);
    if (!buffers)
        return pfmt_fail_memory(error);
    struct stat now;
    mode_t mode = old->st_mode & ACCESSPERMS;
    if (fchown(descriptor, old->st_uid, old->st_gid) != 0 &&
        fchown(descriptor, (uid_t)-1, old->st_gid) != 0 &&
        (fstat(descriptor, &now) != 0 || now.st_gid != old->st_gid))
        mode &= ~(mode_t)S_IRWXG | (mode & S_IRWXO) << 3;
    const pfmt_status status =
        copy_extended(descriptor, path, buffers) && set_mode(descriptor, mode)
            ? PFMT_OK
            : pfmt_fail_errno(error, "keep the permissions", path);
    free(buffers);
    return status;
}

size_t pfmt_attribute_get(void *value, size_t capacity, const char *path, const char *name)
{
    const ssize_t size = getxattr(path, name, value, capacity);
    return size > 0 ? (size_t)size : 0;
}

void pfmt_attribute_set(const char *path, const char *name, pfmt_bytes value)
{
    setxattr(path, name, value.data, value.size, 0);
}

bool pfmt_attributes_are_kept(const char *folder)
{
    return setxattr(folder, PFMT_MARK_ATTRIBUTE, "?", 1, 0) == 0 &&
           removexattr(folder, PFMT_MARK_ATTRIBUTE) == 0;
}
