#include "git/content.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define POINTER_LIMIT 1024

/* libgit2 reads a blob whole. */
#define MAX_BLOB_SIZE ((uint64_t)4 << 30)
#define MAX_SIZE_IN_MEMORY (16 << 20)

static const char *const versions[] = {"version https://git-lfs.github.com/spec/v1",
                                       "version https://hawser.github.com/spec/v1",
                                       "version http://git-media.io/v/2"};

typedef enum {
    NO_POINTER,
    POINTER,
    ODD_POINTER, /* git-lfs may take it for one, but would not write just the object that it names
                  */
} pointer_kind;

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static pointer_kind parse_pointer(content *pointed, const char *bytes, size_t size)
{
    char text[POINTER_LIMIT + 1] = "",
                              *rest =
                                  memcpy(text, bytes, size < POINTER_LIMIT ? size : POINTER_LIMIT),
                              *end = NULL;
    unsigned seen[3] = {0}, others = 0;
    rest += strspn(rest, " \t\r\n\v\f\xc2\x85\xa0\xe1\xe2\xe3\x80\x81\x82\x83\x84\x86\x87\x88\x89"
                         "\x8a\x9a\x9f\xa8\xa9\xaf");
    if (!starts_with(rest, "version ") && !starts_with(rest, "ext-"))
        return NO_POINTER;
    for (const char *line; (line = strsep(&rest, "\r\n"));) {
        const size_t prefix = strlen("oid sha256:");
        bool is_version = false;
        for (size_t index = 0; index < sizeof versions / sizeof *versions; index++)
            is_version |= strcmp(line, versions[index]) == 0;
        if (is_version) {
            seen[0]++;
        } else if (starts_with(line, "oid sha256:") &&
                   strspn(line + prefix, "0123456789abcdef") == 64 && !line[prefix + 64]) {
            seen[1]++;
            memcpy(pointed->sha256, line + prefix, sizeof pointed->sha256);
        } else if (starts_with(line, "size ")) {
            seen[2]++;
            pointed->size = strtoull(line + strlen("size "), &end, 10);
        } else {
            others += line[strspn(line, " \t")] != '\0';
        }
    }
    if (seen[0] == 0)
        return NO_POINTER;
    const bool is_plain = seen[0] == 1 && seen[1] == 1 && seen[2] == 1 && others == 0 && end &&
                          !end[strspn(end, " \t")];
    return is_plain && size < POINTER_LIMIT ? POINTER : ODD_POINTER;
}

static pfmt_status fail_absent(const repository *repo, const git_oid *commit)
{
    char hint[200];
    snprintf(hint, sizeof hint, "fetch the content with `git lfs fetch%s%s`",
             git_oid_is_zero(commit) ? "" : " origin ",
             git_oid_is_zero(commit) ? "" : repository_name(commit).text);
    failure_record(repo->error, PFMT_ERR_ABSENT, "", hint, "its content in Git LFS is not here");
    repo->error->flaw = PFMT_FLAW_LFS_POINTER;
    return PFMT_ERR_ABSENT;
}

static pfmt_status open_pointed(content *opened, const repository *repo, const git_oid *commit)
{
    const char *storage = repository_setting(repo, "lfs.storage"), *digest = opened->sha256;
    char *path;
    struct stat state;
    if (asprintf(&path, "%s%s/objects/%.2s/%.2s/%s",
                 storage && *storage == '/' ? "" : git_repository_commondir(repo->git),
                 storage ? storage : "lfs", digest, digest + 2, digest) < 0)
        return fail_for_memory(repo->error);
    opened->descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    pfmt_status status = PFMT_OK;
    if (opened->descriptor < 0 || fstat(opened->descriptor, &state) != 0)
        status = errno == ENOENT ? fail_absent(repo, commit)
                                 : fail_for_errno(repo->error, "open its content in Git LFS", path);
    else if ((uint64_t)state.st_size != opened->size)
        status = fail(repo->error, PFMT_ERR_MALFORMED, "",
                      "run `git lfs fsck`, and fetch or add it again",
                      "its content in Git LFS has %jd bytes, but its pointer says %" PRIu64,
                      (intmax_t)state.st_size, opened->size);
    free(path);
    return status;
}

static pfmt_status copy_out(content *opened, const char *bytes, size_t size, pfmt_error *error)
{
    const char *folder = getenv("TMPDIR");
    *opened = (content){-1, size};
    if (size > MAX_SIZE_IN_MEMORY)
        opened->descriptor =
            open(folder && *folder ? folder : "/tmp", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (opened->descriptor < 0)
        opened->descriptor = memfd_create("blob", MFD_CLOEXEC);
    ssize_t count = opened->descriptor < 0 ? -1 : 0;
    for (size_t done = 0; count >= 0 && done < size; done += (size_t)count)
        count = pwrite(opened->descriptor, bytes + done, size - done, (off_t)done);
    return count >= 0 ? PFMT_OK : fail_for_errno(error, "copy it to a temporary file", "");
}

pfmt_status content_open(content *opened, const repository *repo, const git_oid *blob,
                         const git_oid *commit)
{
    git_odb_object *object;
    git_object_t type;
    size_t size = 0;
    *opened = (content){-1};
    TRY(repository_check(repo, git_odb_read_header(&size, &type, repo->objects, blob), "read it"));
    if (size > MAX_BLOB_SIZE)
        return fail(repo->error, PFMT_ERR_UNSUPPORTED, "", "keep it in Git LFS",
                    "a blob of more than 4 GiB cannot be checked");
    TRY(repository_check(repo, git_odb_read(&object, repo->objects, blob), "read it"));
    const char *bytes = git_odb_object_data(object);
    const pointer_kind kind = parse_pointer(opened, bytes, size);
    const pfmt_status status =
        kind == NO_POINTER ? copy_out(opened, bytes, size, repo->error)
        : kind == POINTER
            ? open_pointed(opened, repo, commit)
            : fail(repo->error, PFMT_ERR_UNSUPPORTED, "",
                   "add the file again, without extensions of Git LFS",
                   "it is a Git LFS pointer with extensions or flaws, so its content is not known");
    git_odb_object_free(object);
    if (status != PFMT_OK && opened->descriptor >= 0)
        close(opened->descriptor);
    return status;
}

content_path content_path_of(const content *opened)
{
    content_path path;
    snprintf(path.text, sizeof path.text, "/proc/self/fd/%d", opened->descriptor);
    return path;
}
