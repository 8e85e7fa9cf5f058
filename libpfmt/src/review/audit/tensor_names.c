/*
 * A name is a path, such as "encoder.0.running_var" or "dense/kernel:0". Its last step with a
 * letter in it is the leaf. Words are runs of letters, in any case.
 */
#include "review/audit/tensor_names.h"

#include "core/base/path.h"

#define MAX_SIZE 255

/* TensorFlow ends the name of every variable in a checkpoint with this. */
#define VARIABLE_SUFFIX "/.ATTRIBUTES/"

/* Each list has a space before and after every word. */
static const char fitted[] = " coef coefs intercept intercepts lora vars wte wpe ";
static const char matrices[] = " weight weights kernel bias biases components param params ";
static const char layers[] = " w wq wk wv wo kernel bias biases running conv gemm matmul storage ";
static const char other_weights[] = " attention attn class edge event loss molecular sample ";

static const char scores[] = " acc accuracy history loss losses metric metrics score ";
static const char logs[] = " callbacks loops metrics ";
static const char examples[] = " activations feats features inputs labels logits outputs"
                               " predictions preds samples scores targets ";
static const char tables[] = " acts cache cached data dataset distances embeddings feature hidden"
                             " ids images label lat latents lon mask masks measurements results"
                             " series states table target time u values x y ";
static const char splits[] = " test train val valid ";

static const char optimizers[] = " adam opt optim optimizer optimizers ";
static const char moments[] = " absmax1 absmax2 acc_delta exp_avg exp_avg_sq exp_inf max_exp_avg_sq"
                              " momentum_buffer square_avg state1 state2 ";
static const char bounds[] = " alibi amax anchor anchors bounds mask masks max min where ";
static const char biases_that_mask[] = " attention_bias attn_bias causal_bias masked_bias ";

static const char models[] = " adapter best ckpt checkpoint ema last lora net network parameters"
                             " params policy snapshot weights ";

/* Lowercase words, with a space before and after each. */
typedef struct {
    char text[MAX_SIZE + 3];
    const char *end;
} word_list;

static bool is_letter(uint8_t byte)
{
    return (uint8_t)((byte | 0x20) - 'a') < 26;
}

static void split(word_list *words, pfmt_bytes text)
{
    char *end = words->text;
    *end++ = ' ';
    for (size_t at = text.size - pfmt_min(text.size, MAX_SIZE); at <= text.size; at++)
        if (at < text.size && is_letter(text.data[at]))
            *end++ = (char)(text.data[at] | 0x20);
        else if (end[-1] != ' ')
            *end++ = ' ';
    *end = '\0';
    words->end = end;
}

/* `word` points at the space before a word. */
static bool is_in(const char *list, const char *word)
{
    return word[1] && memmem(list, strlen(list), word, strcspn(word + 1, " ") + 2);
}

static const char *next_word(const char *word)
{
    return strchr(word + 1, ' ');
}

static const char *last_word(const word_list *words)
{
    const char *space = words->text[1] ? words->end - 2 : words->text;
    while (*space != ' ')
        space--;
    return space;
}

static bool has_any(const word_list *words, const char *list)
{
    for (const char *word = words->text; word[1]; word = next_word(word))
        if (is_in(list, word))
            return true;
    return false;
}

static bool is_one_of(pfmt_bytes text, const char *list)
{
    char spaced[32] = " ";
    if (text.size + 2 > sizeof spaced)
        return false;
    *(char *)mempcpy(spaced + 1, text.data, text.size) = ' ';
    return memmem(list, strlen(list), spaced, text.size + 2) != NULL;
}

static pfmt_bytes leaf_of(pfmt_bytes name)
{
    size_t start = name.size;
    while (start > 0 && !is_letter(name.data[start - 1]))
        start--;
    while (start > 0 && name.data[start - 1] != '.' && name.data[start - 1] != '/')
        start--;
    return (pfmt_bytes){name.data + start, name.size - start};
}

static pfmt_name_clue clue_of(const word_list *leaf, bool is_matrix, bool has_path)
{
    const bool is_other = has_any(leaf, other_weights);
    if (has_any(leaf, fitted) || (is_matrix && !is_other && has_any(leaf, matrices)))
        return PFMT_SAYS_WEIGHTS;
    if (!is_other && (has_any(leaf, layers) || (has_path && has_any(leaf, matrices))))
        return PFMT_SAYS_MAYBE_WEIGHTS;
    const char *last = last_word(leaf);
    return is_in(examples, last) || is_in(tables, last) || is_in(splits, last) ? PFMT_SAYS_DATA
                                                                               : PFMT_SAYS_NOTHING;
}

static bool is_observer(const word_list *path)
{
    return strstr(path->text, " observer") || strstr(path->text, " fake quant") ||
           strstr(path->text, " activation post process ");
}

/* The state dict of a PyTorch optimizer has names such as "state.0.sum". */
static bool is_numbered_state(pfmt_bytes name)
{
    const size_t length = strlen("state.");
    return pfmt_bytes_start_with(name, "state.") && name.size > length &&
           (uint8_t)(name.data[length] - '0') < 10;
}

pfmt_name_reading pfmt_read_tensor_name(pfmt_bytes name, bool is_matrix)
{
    const uint8_t *suffix = memmem(name.data, name.size, VARIABLE_SUFFIX, strlen(VARIABLE_SUFFIX));
    name.size = suffix ? (size_t)(suffix - name.data) : name.size;
    const pfmt_bytes step = leaf_of(name);
    word_list leaf, path;
    split(&leaf, step);
    split(&path, (pfmt_bytes){name.data, name.size - step.size});

    const bool has_path = step.size < name.size;
    const char *last = last_word(&leaf);
    pfmt_name_reading reading = {clue_of(&leaf, is_matrix, has_path)};
    const bool is_parameter =
        reading.clue == PFMT_SAYS_WEIGHTS || reading.clue == PFMT_SAYS_MAYBE_WEIGHTS;
    /* "opt" and "adam" are also the names of models. */
    reading.is_optimizer_state =
        is_one_of(step, moments) || is_numbered_state(name) || strstr(path.text, " optimizer") ||
        strstr(path.text, " opt state ") ||
        (!is_parameter && (has_any(&path, optimizers) || strstr(leaf.text, " adam ")));
    reading.is_bound = is_one_of(step, biases_that_mask) ||
                       (!is_parameter && (is_in(bounds, last) || is_in(" max min ", leaf.text) ||
                                          is_observer(&path)));
    reading.is_record =
        !is_parameter && (is_in(scores, last) || has_any(&path, logs) ||
                          (!has_path && (is_in(examples, last) || is_in(" best ", leaf.text) ||
                                         is_one_of(step, " x X y Y "))));
    /* Only a model has an optimizer. */
    reading.clue = is_one_of(step, moments) ? PFMT_SAYS_WEIGHTS : reading.clue;
    return reading;
}

/* The last telling word counts, so "model_outputs" is data, and "feature_model" is weights. */
pfmt_name_clue pfmt_read_file_name(const char *path)
{
    pfmt_name_clue clue = PFMT_SAYS_NOTHING;
    pfmt_bytes name = pfmt_path_name(path);
    const uint8_t *dot = memrchr(name.data, '.', name.size);
    word_list words;
    name.size = dot ? (size_t)(dot - name.data) : name.size;
    split(&words, name);
    for (const char *word = words.text, *before = " "; word[1]; word = next_word(before = word)) {
        const size_t size = (size_t)(next_word(word) - word);
        if ((is_in(" weights ", word) && is_in(other_weights, before)) ||
            (size > 2 && (is_in(examples, word) || is_in(tables, word))))
            clue = PFMT_SAYS_DATA;
        else if (is_in(models, word) || memmem(word, size, "model", strlen("model")))
            clue = PFMT_SAYS_WEIGHTS;
    }
    return clue;
}
