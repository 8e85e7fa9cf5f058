/* Finds metadata that is signed, trusted and well-formed: at either end, or in another copy. */
#include "core/container/reader_state.h"

#include "core/base/placeholder.h"
#include "core/base/shelf.h"
#include "core/container/frame_search.h"
#include "core/container/splice.h"

static void forget_envelope(pfmt_reader *reader)
{
    pfmt_manifest_release(&reader->manifest);
    pfmt_envelope_release(&reader->envelope);
}

static pfmt_status find_envelope(pfmt_reader *reader, const pfmt_copy *copy, pfmt_end end,
                                 pfmt_error *error)
{
    forget_envelope(reader);
    return pfmt_frame_recover(&reader->envelope, copy, end, &reader->job, error);
}

static pfmt_status open_envelope(pfmt_reader *reader, const pfmt_policy *policy, bool needs_trust,
                                 pfmt_error *error)
{
    const pfmt_claim claim = {&reader->envelope.signer, reader->envelope.id.text};
    if (needs_trust)
        PFMT_TRY(pfmt_policy_check_envelope(policy, &claim, error));
    PFMT_TRY(pfmt_manifest_read(&reader->manifest, &reader->envelope, error));
    return needs_trust ? pfmt_reader_check_policy(reader, policy, error) : PFMT_OK;
}

/* Ranks a failure by how informative it is. If both ends fail, the higher rank is reported. */
static int failure_rank(pfmt_status status)
{
    return status == PFMT_ERR_UNKNOWN_FORMAT ? 0 : status == PFMT_ERR_UNREPAIRABLE ? 1 : 2;
}

static pfmt_status read_either_end(pfmt_reader *reader, const pfmt_copy *copy,
                                   const pfmt_policy *policy, bool needs_trust, pfmt_error *error)
{
    pfmt_status front = find_envelope(reader, copy, PFMT_FRONT, error);
    const pfmt_envelope front_envelope = front == PFMT_OK ? reader->envelope : (pfmt_envelope){0};
    if (front == PFMT_OK)
        front = open_envelope(reader, policy, needs_trust, error);
    if (front == PFMT_OK || front == PFMT_ERR_MEMORY)
        return front;
    pfmt_error back_error;
    pfmt_status back = find_envelope(reader, copy, PFMT_BACK, &back_error);

    /* The same envelope would fail in the same way, and a large manifest is slow to parse. */
    if (back == PFMT_OK && strcmp(front_envelope.id.text, reader->envelope.id.text) == 0 &&
        pfmt_identity_equal(&front_envelope.signer, &reader->envelope.signer))
        return front;
    if (failure_rank(front) < 2 && back != PFMT_OK && failure_rank(back) < 2) {
        pfmt_error search_error;
        forget_envelope(reader);
        const pfmt_status found =
            pfmt_frame_search(&reader->envelope, copy, &reader->job, &search_error);
        if (found != PFMT_ERR_UNKNOWN_FORMAT)
            back = pfmt_error_pass_on(&back_error, found, &search_error);
    }
    if (back == PFMT_OK)
        back = open_envelope(reader, policy, needs_trust, &back_error);
    if (back != PFMT_OK && failure_rank(back) <= failure_rank(front))
        return front;
    return pfmt_error_pass_on(error, back, &back_error);
}

/* Only damage sends the search on to the other copies. A file that is refused stays refused. */
static pfmt_status borrow_metadata(pfmt_reader *reader, pfmt_status status,
                                   const pfmt_policy *policy)
{
    for (size_t index = 1; failure_rank(status) < 2 && index < reader->copy_count; index++) {
        reader->has_lent_metadata = read_either_end(reader, &reader->copies[index], policy, true,
                                                    &(pfmt_error){0}) == PFMT_OK;
        if (reader->has_lent_metadata)
            return PFMT_OK;
    }
    return status;
}

static pfmt_status find_metadata(pfmt_reader *reader, const pfmt_policy *policy, bool needs_trust,
                                 pfmt_error *error)
{
    /* Prefer a trusted copy of the metadata, even when trust is not required. */
    const pfmt_copy *own = reader->copies;
    pfmt_status status = read_either_end(reader, own, policy, true, error);
    if (status != PFMT_OK && !needs_trust)
        status = read_either_end(reader, own, policy, false, error);
    if (status != PFMT_OK)
        status = borrow_metadata(reader, status, policy);
    if (status != PFMT_OK && failure_rank(status) < 2 && own->unreadable_size > 0)
        return pfmt_error_pass_on(error, PFMT_ERR_IO, &own->read_error);
    if (status == PFMT_ERR_UNKNOWN_FORMAT)
        PFMT_TRY(pfmt_refuse_placeholder(&reader->input, error));
    if (status == PFMT_ERR_UNKNOWN_FORMAT && pfmt_shelf_of(&reader->input))
        return pfmt_fail_hint(error, PFMT_ERR_UNREPAIRABLE,
                              "get the seal again, or name another copy with `pfmt repair --from`",
                              "its seal is no seal, or is damaged beyond repair");
    return status;
}

static bool is_fatal(pfmt_status status)
{
    return status == PFMT_ERR_MEMORY || status == PFMT_ERR_CANCELLED;
}

typedef enum {
    ENDS_UNREADABLE,
    ENDS_OF_ANOTHER,
    ENDS_OF_THIS
} kinship;

/* Compares the metadata at one end of a copy with the reader's. */
static pfmt_status compare_end(kinship *found, pfmt_reader *reader, const pfmt_copy *copy,
                               pfmt_end end, pfmt_error *error)
{
    pfmt_envelope other;
    const pfmt_status status = pfmt_frame_recover(&other, copy, end, &reader->job, error);
    *found = status != PFMT_OK                                      ? ENDS_UNREADABLE
             : strcmp(other.id.text, reader->envelope.id.text) == 0 ? ENDS_OF_THIS
                                                                    : ENDS_OF_ANOTHER;
    pfmt_envelope_release(&other);
    return is_fatal(status) ? status : PFMT_OK;
}

static pfmt_status compare_copy(kinship *found, pfmt_reader *reader, const pfmt_copy *copy,
                                pfmt_error *error)
{
    kinship back = ENDS_UNREADABLE;
    PFMT_TRY(compare_end(found, reader, copy, PFMT_FRONT, error));
    if (*found != ENDS_OF_THIS)
        PFMT_TRY(compare_end(&back, reader, copy, PFMT_BACK, error));
    *found = back > *found ? back : *found;
    return PFMT_OK;
}

static pfmt_status measure_version(pfmt_version *version, pfmt_reader *reader, pfmt_end end,
                                   pfmt_error *error)
{
    kinship found = ENDS_UNREADABLE;
    for (size_t index = 1; found != ENDS_OF_THIS && index < reader->copy_count; index++)
        PFMT_TRY(compare_copy(&found, reader, &reader->copies[index], error));
    version->has_copy = found == ENDS_OF_THIS;
    return pfmt_version_measure(version, reader->copies, &reader->manifest.layout,
                                &reader->envelope, end, &reader->job, error);
}

static pfmt_status open_end(pfmt_reader *reader, pfmt_end end, const pfmt_policy *policy,
                            bool needs_trust, pfmt_error *error)
{
    PFMT_TRY(find_envelope(reader, reader->copies, end, error));
    return open_envelope(reader, policy, needs_trust, error);
}

/* The front is open. The back takes its place if the policy takes that too, and the file is more of
 * it. */
static pfmt_status choose_version(pfmt_reader *reader, const pfmt_policy *policy, pfmt_error *error)
{
    const bool is_trusted = pfmt_reader_check_policy(reader, policy, NULL) == PFMT_OK;
    pfmt_version front, back;
    PFMT_TRY(measure_version(&front, reader, PFMT_FRONT, error));
    const pfmt_status status = open_end(reader, PFMT_BACK, policy, is_trusted, error);
    if (is_fatal(status))
        return status;
    if (status == PFMT_OK) {
        PFMT_TRY(measure_version(&back, reader, PFMT_BACK, error));
        const bool is_back = pfmt_version_prefers_back(front, back, reader->input.size);
        reader->has_fragment = pfmt_version_is_fragment(is_back ? front : back,
                                                        is_back ? back : front, reader->input.size);
        if (is_back)
            return PFMT_OK;
    }
    return open_end(reader, PFMT_FRONT, policy, is_trusted, error);
}

/* Ends that are not as published can show what has happened to the file. */
static pfmt_status examine_ends(pfmt_reader *reader, const pfmt_policy *policy, pfmt_error *error)
{
    const pfmt_copy *own = reader->copies;
    bool intact;
    PFMT_TRY(pfmt_frame_compare(&intact, &own->stored, &reader->manifest.layout, &reader->envelope,
                                &reader->job, error));
    reader->has_damaged_metadata = !intact;
    if (intact)
        return PFMT_OK;

    uint8_t start[PFMT_HEADERS_SIZE];
    kinship front, back;
    PFMT_TRY(pfmt_input_read_padded(&own->stored, (pfmt_extent){0, sizeof start}, start, error));
    PFMT_TRY(compare_end(&front, reader, own, PFMT_FRONT, error));
    PFMT_TRY(compare_end(&back, reader, own, PFMT_BACK, error));
    if (pfmt_header_is_converted(start))
        reader->mishap = PFMT_MISHAP_CONVERSION;
    else if (front == ENDS_OF_ANOTHER || back == ENDS_OF_ANOTHER)
        reader->mishap = PFMT_MISHAP_SPLICE;
    return !reader->manifest.model.sealed && front == ENDS_OF_THIS && back == ENDS_OF_ANOTHER
               ? choose_version(reader, policy, error)
               : PFMT_OK;
}

/* A copy of another file does no harm, but the user has probably named the wrong one. */
static pfmt_status examine_copies(pfmt_reader *reader, pfmt_error *error)
{
    const bool is_sealed = reader->manifest.model.sealed;
    for (pfmt_copy *copy = reader->copies + 1; copy < reader->copies + reader->copy_count; copy++) {
        kinship found = ENDS_UNREADABLE;
        if (!is_sealed || pfmt_shelf_of(&copy->file))
            PFMT_TRY(compare_copy(&found, reader, copy, error));
        if (found == ENDS_OF_ANOTHER)
            pfmt_job_notice(&reader->job, "%s %s, and not a copy of %s", copy->file.path,
                            is_sealed ? "has another seal" : "is another .pdm", reader->input.path);
        if (is_sealed)
            PFMT_TRY(pfmt_seal_join(reader, copy, found == ENDS_OF_THIS, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_reader_find_metadata(pfmt_reader *reader, const pfmt_policy *policy,
                                      bool needs_trust, pfmt_error *error)
{
    PFMT_TRY(find_metadata(reader, policy, needs_trust, error));
    PFMT_TRY(pfmt_seal_check_place(reader, error));
    if (reader->manifest.model.sealed)
        PFMT_TRY(pfmt_seal_join(reader, reader->copies, true, error));
    PFMT_TRY(examine_ends(reader, policy, error));
    return examine_copies(reader, error);
}
