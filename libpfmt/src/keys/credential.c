#include "keys/credential.h"

#include "core/base/input.h"
#include "core/base/text.h"

#include <sodium.h>

#define MAX_FILE_SIZE (64 * PFMT_KIB)

static pfmt_status copy_credential(char *answer, pfmt_bytes text, pfmt_error *error)
{
    if (text.size == 0 || text.size > PFMT_MAX_CREDENTIAL_SIZE || memchr(text.data, 0, text.size))
        return pfmt_fail(error, PFMT_ERR_USAGE, "a passphrase or a PIN is 1 to %d bytes of text",
                         PFMT_MAX_CREDENTIAL_SIZE);
    memcpy(answer, text.data, text.size);
    return PFMT_OK;
}

static pfmt_status read_credential_file(char *answer, const char *path, pfmt_error *error)
{
    uint8_t *bytes;
    size_t size;
    char *converted;
    PFMT_TRY(pfmt_read_small_file(&bytes, &size, path, MAX_FILE_SIZE, error));
    pfmt_bytes text = {bytes, size};
    pfmt_status status = pfmt_text_as_utf8(&converted, &text, error);
    if (status == PFMT_OK)
        status = copy_credential(answer, pfmt_text_take_line(&(pfmt_bytes){text.data, text.size}),
                                 error);
    if (converted)
        sodium_memzero((uint8_t *)text.data, text.size);
    sodium_memzero(bytes, size);
    free(converted);
    free(bytes);
    return pfmt_error_locate(error, status, path);
}

pfmt_status pfmt_credential_obtain(char **out, pfmt_credential given, const pfmt_key_access *access,
                                   const char *question, pfmt_error *error)
{
    const size_t capacity = PFMT_MAX_CREDENTIAL_SIZE + 1;
    char *answer = *out = sodium_malloc(capacity);
    if (!answer)
        return pfmt_fail_memory(error);
    sodium_memzero(answer, capacity);

    pfmt_status status = PFMT_OK;
    if (given.file)
        status = read_credential_file(answer, given.file, error);
    else if (given.text)
        status = copy_credential(answer, pfmt_bytes_of(given.text), error);
    else if (access->ask && !access->ask(access->user, question, answer, capacity))
        status = pfmt_fail(error, PFMT_ERR_CANCELLED, "nothing was typed at the prompt");
    answer[capacity - 1] = '\0';
    if (status != PFMT_OK) {
        sodium_free(answer);
        *out = NULL;
    }
    return status;
}
