#include "describe.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static json_t *describe_member(const pfmt_reader *reader, const char *name)
{
    char *text;
    json_t *whole =
        pfmt_describe_reader(&text, reader, NULL) == PFMT_OK ? json_loads(text, 0, NULL) : NULL;
    json_t *member = json_incref(json_object_get(whole, name));
    json_decref(whole);
    free(text);
    return member;
}

json_t *describe_model(const pfmt_reader *reader)
{
    return describe_member(reader, "model");
}

json_t *describe_damage(const pfmt_reader *reader)
{
    return describe_member(reader, "damage");
}

json_t *describe_transfer(const pfmt_transfer_info *info)
{
    return json_pack("{s:o, s:s?, s:s, s:I, s:I, s:o}", "reference", text_json(info->reference),
                     "digest", info->digest, "layer_digest", info->layer_digest, "layer_count",
                     (json_int_t)info->layer_count, "moved_size", (json_int_t)info->moved_size,
                     "model", describe_model(info->reader));
}

pfmt_phrase describe_whole_size(const pfmt_model_info *model)
{
    return pfmt_describe_size(model->size + (model->sealed ? model->payload_size : 0));
}

pfmt_phrase describe_source_signer(const pfmt_model_info *model)
{
    pfmt_phrase signer;
    const char *issuer = model->source_issuer;
    snprintf(signer.text, sizeof signer.text, "%.240s (%.20s%s%.120s)", model->source_signer,
             model->source_method, issuer ? ", issued by " : "", issuer ? issuer : "");
    return signer;
}

pfmt_phrase describe_origin(const pfmt_model_info *model)
{
    pfmt_phrase origin;
    const char *revision = model->origin_revision;
    snprintf(origin.text, sizeof origin.text, "%.280s%s%.80s", model->origin,
             revision ? ", at " : "", revision ? revision : "");
    return origin;
}

pfmt_phrase describe_release(const pfmt_model_info *model)
{
    pfmt_phrase phrase;
    char release[32] = "";
    if (model->release)
        snprintf(release, sizeof release, ", release %" PRIu64, model->release);
    snprintf(phrase.text, sizeof phrase.text, "\"%.200s\"%s%s%s (%.80s)", model->name, release,
             model->expires ? ", until " : "",
             model->expires ? pfmt_describe_moment(model->expires).text : "", model->id);
    return phrase;
}

pfmt_phrase describe_shape(const pfmt_tensor *tensor)
{
    pfmt_phrase shape = {"["};
    char *end = shape.text + 1;
    _Static_assert(PFMT_MAX_RANK * sizeof ", 18446744073709551615" < sizeof shape.text, "it fits");
    for (unsigned axis = 0; axis < tensor->rank; axis++)
        end += sprintf(end, "%s%" PRIu64, axis ? ", " : "", tensor->shape[axis]);
    stpcpy(end, "]");
    return shape;
}

pfmt_phrase describe_storage(const pfmt_tensor_info *info)
{
    pfmt_phrase storage;
    if (info->bits)
        snprintf(storage.text, sizeof storage.text, "%u-bit", info->bits);
    else
        snprintf(storage.text, sizeof storage.text, "%s",
                 info->encoding ? info->encoding : "exact");
    return storage;
}

pfmt_phrase describe_digest(const uint8_t *digest, size_t size)
{
    pfmt_phrase digits = {""};
    for (size_t at = 0; at < size; at++)
        snprintf(digits.text + 2 * at, 3, "%02x", digest[at]);
    return digits;
}

pfmt_phrase describe_moved_share(uint64_t moved_count, uint64_t weight_count)
{
    pfmt_phrase share;
    const double permille = 1000 * (double)moved_count / fmax(1, (double)weight_count);
    snprintf(share.text, sizeof share.text, "%.1f%%", floor(permille) / 10);
    return share;
}

static json_t *part_json(const pfmt_part_info *part)
{
    json_t *kcr = part->kcr ? json_pack("{s:I, s:I}", "weights", (json_int_t)part->weight_count,
                                        "moved", (json_int_t)part->moved_count)
                            : json_null();
    return json_pack("{s:s, s:b, s:s?, s:o}", "path", part->path, "carried", part->carried,
                     "architecture", part->architecture, "kcr", kcr);
}

json_t *describe_parts(session *run)
{
    const bool has_several = pfmt_reader_model(run->reader)->part_count > 1;
    json_t *list = json_array();
    const pfmt_part_info *part;
    if (has_several)
        session_say(run, "parts");
    for (size_t index = 0; (part = pfmt_reader_part(run->reader, index)); index++) {
        session_append(run, list, part_json(part));
        if (has_several && part->kcr)
            session_say(run, "  %s: hardened; KCR moved %s of its weights", part->path,
                        describe_moved_share(part->moved_count, part->weight_count).text);
        else if (has_several)
            session_say(run, "  %s: %s", part->path,
                        part->carried ? "carried as it is" : "hardened, without KCR");
    }
    return list;
}

void describe_warn_of_repair(session *run, const char *path)
{
    const pfmt_damage damage = pfmt_reader_damage(run->reader);
    if (damage.found)
        session_warn(run,
                     "%s is damaged (%s) and was repaired in memory; `pfmt repair` mends the file",
                     path, pfmt_describe_damage(damage).text);
}

void describe_calibration(session *run, const pfmt_calibration *calibration)
{
    session_say(run,
                "ARI           sigma %g, %zu passes, %zu votes under tau %.4f, screening gap %.4f",
                calibration->sigma, calibration->passes, calibration->votes, calibration->tau,
                calibration->gap);
    session_say(run, "escalations   %.2f%% of %zu clean inputs, or %.2f%% when screened",
                100 * calibration->escalation_rate, calibration->samples,
                100 * calibration->screened_escalation_rate);
}
