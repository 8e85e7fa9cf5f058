/* A model's release, expiry and labels in a few words, for audits and commands alike. */
#include <pfmt/describe.h>
#include <pfmt/release.h>

#include <inttypes.h>
#include <string.h>

#define ROOM_FOR_THE_REST 32

pfmt_phrase pfmt_describe_stamp(const pfmt_model_info *model)
{
    pfmt_phrase phrase = {""};
    char *end = phrase.text;
    size_t shown = 0;
    if (model->release)
        end += sprintf(end, ", release %" PRIu64, model->release);
    if (model->expires)
        end += sprintf(end, ", until %s", pfmt_describe_moment(model->expires).text);
    for (size_t index = 0; index < model->label_count; index++) {
        const pfmt_label *label = &model->labels[index];
        const size_t length =
            (size_t)(end - phrase.text) + strlen(label->key) + strlen(label->value);
        if (length + strlen(", =") + ROOM_FOR_THE_REST <= sizeof phrase.text) {
            end += sprintf(end, ", %s=%s", label->key, label->value);
            shown++;
        }
    }
    if (shown < model->label_count)
        sprintf(end, ", labels not shown: %u", (unsigned)(model->label_count - shown));
    if (*phrase.text)
        *phrase.text = ';';
    return phrase;
}
