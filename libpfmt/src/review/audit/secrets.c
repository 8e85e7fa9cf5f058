#include "review/audit/secrets.h"

#include "core/base/text.h"
#include "model/formats/file_names.h"
#include "review/audit/secret_patterns.h"

#include <openssl/err.h>
#include <openssl/pkcs12.h>

#define PIECE_SIZE (256 * PFMT_KIB)
#define PIECES_AT_ONCE 256
#define MAX_KEY_FILE_SIZE (64 * PFMT_KIB)
#define MAX_UTF16_SIZE (16 * PFMT_MIB)
#define DER_SEQUENCE 0x30

typedef struct {
    const pfmt_subject *subject;
    bool holds_credentials;
    size_t count;
    pfmt_extent pieces[PIECES_AT_ONCE];
    pfmt_secret found[PIECES_AT_ONCE];
    pfmt_secret first;
} search;

pfmt_status pfmt_secrets_pass_over(const pfmt_subject *subject, const pfmt_value_list *list)
{
    pfmt_passed_over *passed = subject->passed_over;
    for (size_t index = 0; passed && index < list->count; index++) {
        const pfmt_values *values = &list->items[index];
        const pfmt_extent extent = {values->place.offset, values->tensor.size};
        if (values->place.input == subject->input)
            PFMT_TRY(PFMT_PUSH(passed->extents, passed->count, subject->error, extent));
    }
    return PFMT_OK;
}

static bool holds_credentials(const char *name)
{
    return (PFMT_NAME_IS(name, ".env", ".env.*", "*.env", ".envrc", "[._]netrc", ".pypirc",
                         ".npmrc", "*credentials", "credentials.json", "secrets.json",
                         "secrets.toml", "secrets.y*ml", "rclone.conf", ".s3cfg") ||
            pfmt_ends_with(name, ".git/config")) &&
           !PFMT_NAME_IS(name, "*example*", "*sample*", "*template*");
}

static pfmt_status search_piece(void *context, size_t index, void *scratch, pfmt_error *error)
{
    search *self = context;
    const pfmt_input *input = self->subject->input;
    const pfmt_extent piece = self->pieces[index];
    const uint64_t before = pfmt_min(piece.offset, PFMT_SECRET_REACH);
    const pfmt_extent wide = pfmt_extent_overlap(
        (pfmt_extent){piece.offset - before, before + piece.size + PFMT_SECRET_REACH},
        (pfmt_extent){0, input->size});
    PFMT_TRY(pfmt_input_read(input, wide, scratch, error));
    self->found[index] =
        pfmt_secret_find((pfmt_bytes){scratch, wide.size}, (pfmt_extent){before, piece.size},
                         self->holds_credentials);
    self->found[index].place.offset += wide.offset;
    return pfmt_job_advance(&self->subject->audit->job, 0, error);
}

static pfmt_status search_pieces(search *self)
{
    const pfmt_subject *subject = self->subject;
    const size_t count = self->count;
    self->count = 0;
    PFMT_TRY(pfmt_job_run(&subject->audit->job, search_piece, self, count,
                          PIECE_SIZE + 2 * (size_t)PFMT_SECRET_REACH, subject->error));
    for (size_t index = 0; index < count && !self->first.kind; index++)
        self->first = self->found[index];
    return PFMT_OK;
}

static pfmt_status add_gap(search *self, pfmt_extent gap)
{
    for (uint64_t index = 0; index * PIECE_SIZE < gap.size && !self->first.kind; index++) {
        self->pieces[self->count++] = pfmt_extent_piece(gap, PIECE_SIZE, index);
        if (self->count == PIECES_AT_ONCE)
            PFMT_TRY(search_pieces(self));
    }
    return PFMT_OK;
}

static int compare_offsets(const void *left, const void *right)
{
    const uint64_t first = ((const pfmt_extent *)left)->offset;
    const uint64_t second = ((const pfmt_extent *)right)->offset;
    return (first > second) - (first < second);
}

static pfmt_status search_gaps(search *self, const pfmt_passed_over *passed)
{
    /* Formats pad their tensors to a multiple of at most this. */
    const uint64_t padding = 16, size = self->subject->input->size;
    uint64_t start = 0;
    if (passed->count > 0)
        qsort(passed->extents, passed->count, sizeof *passed->extents, compare_offsets);
    for (size_t index = 0; index < passed->count; index++) {
        const pfmt_extent next = passed->extents[index];
        if (next.offset > start + padding)
            PFMT_TRY(add_gap(self, (pfmt_extent){start, pfmt_min(next.offset, size) - start}));
        start = pfmt_min(pfmt_max(start, pfmt_extent_end(next)), size);
    }
    PFMT_TRY(add_gap(self, (pfmt_extent){start, size - start}));
    return search_pieces(self);
}

static bool is_binary_key(pfmt_bytes bytes)
{
    const uint8_t *starts[] = {bytes.data, bytes.data, bytes.data};
    ERR_set_mark();
    EVP_PKEY *plain = d2i_AutoPrivateKey(NULL, &starts[0], (long)bytes.size);
    X509_SIG *encrypted = d2i_X509_SIG(NULL, &starts[1], (long)bytes.size);
    PKCS12 *bundle = d2i_PKCS12(NULL, &starts[2], (long)bytes.size);
    ERR_pop_to_mark();
    const bool is_key = plain || encrypted || bundle;
    EVP_PKEY_free(plain);
    X509_SIG_free(encrypted);
    PKCS12_free(bundle);
    return is_key;
}

/* Keys in DER, and text as PowerShell writes it, are not ASCII, and are read whole. */
static pfmt_status search_encoded(search *self)
{
    const pfmt_subject *subject = self->subject;
    const pfmt_extent all = {0, subject->input->size};
    uint8_t start[2], *content;
    PFMT_TRY(pfmt_input_read_padded(subject->input, (pfmt_extent){0, 2}, start, subject->error));
    const bool is_der = start[0] == DER_SEQUENCE && all.size <= MAX_KEY_FILE_SIZE;
    const bool is_utf16 = (!memcmp(start, "\xff\xfe", 2) || !memcmp(start, "\xfe\xff", 2)) &&
                          all.size <= MAX_UTF16_SIZE;
    if (!is_der && !is_utf16)
        return PFMT_OK;
    PFMT_TRY(pfmt_input_load(&content, subject->input, all, subject->error));
    pfmt_bytes text = {content, all.size};
    char *converted = NULL;
    const pfmt_status status =
        is_utf16 ? pfmt_text_as_utf8(&converted, &text, subject->error) : PFMT_OK;
    if (is_der && is_binary_key(text))
        self->first.kind = "a private key";
    else if (is_utf16 && status == PFMT_OK)
        self->first = pfmt_secret_find(text, (pfmt_extent){0, text.size}, self->holds_credentials);
    self->first.place.offset = is_der ? 0 : PFMT_NOWHERE;
    free(converted);
    free(content);
    return pfmt_is_fatal(status) ? status : PFMT_OK;
}

static pfmt_status search_file(const pfmt_subject *subject, const pfmt_passed_over *passed)
{
    search self = {subject, holds_credentials(subject->name)};
    PFMT_TRY(search_encoded(&self));
    PFMT_TRY(search_gaps(&self, passed));
    if (self.first.kind)
        pfmt_subject_add_finding(subject, PFMT_RULE_SECRET, PFMT_AT_BYTE(self.first.place.offset),
                                 "it holds %s", self.first.kind);
    return PFMT_OK;
}

/* A source tree has keys for its tests, and other tools to look for them. */
static bool is_searched(const pfmt_audit *audit)
{
    return !audit->options.only_signatures &&
           (!audit->options.only_models || audit->report.file.holds_model ||
            pfmt_is_model_name(audit->report.file.path));
}

pfmt_status pfmt_examine_with_secrets(const pfmt_subject *subject, pfmt_check_function *check)
{
    pfmt_passed_over passed = {0};
    pfmt_subject inner = *subject;
    inner.passed_over = &passed;
    pfmt_status status = check(&inner);
    /* A file that cannot be read has one finding, and not a second from the search. */
    if (status != PFMT_ERR_IO) {
        status = pfmt_subject_report_failure(subject, status);
        if (status == PFMT_OK && !passed.is_everything && is_searched(subject->audit))
            status = search_file(subject, &passed);
    }
    free(passed.extents);
    return status;
}
