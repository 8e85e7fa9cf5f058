#include "core/base/placeholder.h"

#include <strings.h>

static bool starts_with(const char *text, const char *start)
{
    return strncasecmp(text, start, strlen(start)) == 0;
}

pfmt_status pfmt_refuse_placeholder(const pfmt_input *input, pfmt_error *error)
{
    char start[256] = {0};
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, sizeof start - 1}, start, error));
    const char *text = start + strspn(start, " \t\r\n\xef\xbb\xbf");

    if (input->size == 0)
        return pfmt_fail_hint(error, PFMT_ERR_ABSENT,
                              "write its content, or replace it with a whole copy",
                              "the file is empty");
    if (starts_with(text, "version https://git-lfs.")) {
        pfmt_error_set(error, PFMT_ERR_ABSENT, "fetch the content with `git lfs pull`",
                       "this is a Git LFS pointer, not the file that it stands for");
        pfmt_error_name_flaw(error, PFMT_FLAW_LFS_POINTER);
        return PFMT_ERR_ABSENT;
    }
    if (starts_with(text, "<!doctype html") || starts_with(text, "<html") ||
        starts_with(text, "<?xml"))
        return pfmt_fail_hint(error, PFMT_ERR_ABSENT,
                              "check the address and your access to it, and download it again",
                              "this is a web page, probably an error saved by a failed download");
    return PFMT_OK;
}
