/* Writes a damaged copy, where that loses no good one. */
#include <pfmt/drill.h>

#include "core/container/payload.h"
#include "core/container/successor.h"
#include "drill/vandal.h"

#include <stdlib.h>

typedef enum {
    BEYOND_REPAIR,
    REPAIRABLE,
    INTACT
} health;

static pfmt_status measure_health(health *found, const pfmt_input *file,
                                  const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_reader *reader;
    PFMT_TRY(pfmt_reader_borrow(&reader, file, NULL, runtime, error));
    const pfmt_status status = pfmt_payload_verify(pfmt_untrusted(reader), error);
    *found = status != PFMT_OK                  ? BEYOND_REPAIR
             : pfmt_reader_damage(reader).found ? REPAIRABLE
                                                : INTACT;
    pfmt_reader_free(reader);
    return status == PFMT_ERR_UNREPAIRABLE || status == PFMT_ERR_TAMPERED ? PFMT_OK : status;
}

/* An intact file goes only if the source is the same file intact, and a damaged copy of the source
 * only if the source is as good. Another damaged version is taken for the result of an earlier
 * drill. */
static pfmt_status check_no_better(const pfmt_reader *source, const pfmt_reader *old,
                                   pfmt_error *error)
{
    const pfmt_runtime *runtime = &pfmt_reader_job(source)->runtime;
    health kept = REPAIRABLE, replaced;
    if (strcmp(pfmt_reader_model(source)->id, pfmt_reader_model(old)->id) == 0)
        PFMT_TRY(measure_health(&kept, pfmt_reader_input(source), runtime, error));
    if (kept == INTACT)
        return PFMT_OK;
    PFMT_TRY(measure_health(&replaced, pfmt_reader_input(old), runtime, error));
    return replaced <= kept ? PFMT_OK
                            : pfmt_fail_to_replace(error, "it is %s, and may be the only such copy",
                                                   replaced == INTACT ? "intact" : "repairable");
}

static pfmt_status check_expendable(const void *context, const pfmt_input *file, pfmt_error *error)
{
    const pfmt_reader *source = context;
    const pfmt_successor successor = pfmt_successor_of(source);
    pfmt_reader *old;
    pfmt_status status = pfmt_successor_check(&old, &successor, file, error);
    if (status == PFMT_OK && old)
        status = check_no_better(source, old, error);
    pfmt_reader_free(old);
    return status;
}

static pfmt_status write_copy(pfmt_vandal *vandal, const char *destination, pfmt_error *error)
{
    const pfmt_input *source = pfmt_reader_input(vandal->reader);
    PFMT_TRY(pfmt_output_check_not_input(destination, &source->opened, error));
    if (vandal->options.other_version)
        PFMT_TRY(pfmt_output_check_not_input(destination, &vandal->other_version.opened, error));
    pfmt_output output;
    const pfmt_output_kind kind = {check_expendable, vandal->reader, vandal->options.force};
    pfmt_status status =
        pfmt_output_create(&output, destination, pfmt_mode_of_copy(source), kind, error);
    if (status == PFMT_OK)
        status = pfmt_vandal_write(vandal, &output, error);
    if (status == PFMT_OK)
        status = pfmt_reader_carry_attestations(vandal->reader, destination, error);
    return pfmt_output_finish(&output, status, error);
}

pfmt_status pfmt_drill(pfmt_reader *reader, const char *destination,
                       const pfmt_drill_options *options, uint64_t *changed_bytes,
                       pfmt_error *error)
{
    *changed_bytes = 0;
    PFMT_TRY(pfmt_reader_require_pdm(reader, "damage a copy of its files with any tool", error));
    pfmt_vandal *vandal = calloc(1, sizeof *vandal);
    if (!vandal)
        return pfmt_fail_memory(error);
    pfmt_status status = pfmt_vandal_plan(vandal, reader, options, error);
    if (status == PFMT_OK)
        status = write_copy(vandal, destination, error);
    *changed_bytes = vandal->changed_bytes;
    pfmt_vandal_release(vandal);
    free(vandal);
    return status;
}
