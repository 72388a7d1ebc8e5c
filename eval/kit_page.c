/* A loudspeaker that stays in place lies at azimuth a once the listener has turned by a to the right. */
#include "eval/kit_page.h"

#include "base/internal/embed.h"
#include "eval/page.h"

AU_EMBED(char, au_kit_script, "web/kit.js");

static const double DISTANCE_CM = 100; /* from the middle of the head */

static const char PREPARATIONS[] =
    "<h2>Before you begin</h2><ul>"
    "<li>Use one loudspeaker. The sound is mono, so unplug the other of a pair.</li>"
    "<li>Put a swivel chair in the middle of a quiet room, with nothing hard within a metre of your head or of the "
    "loudspeaker. Lay cushions or a duvet on the floor between the two.</li>"
    "<li>Mark the floor round the chair as a clock, with 12 at the loudspeaker. An hour is 30°.</li>"
    "<li>Put the microphones in your ears, the left one on the recorder's left channel. Leave them there until "
    "you have measured the headphones too.</li>"
    "<li>Record in stereo to WAV, at 44.1 kHz or more, with automatic gain and noise reduction off.</li>"
    "<li>Play <a href='" AU_KIT_SWEEP "'>" AU_KIT_SWEEP
    "</a>, quietly at first. Make it as loud as a raised voice, with "
    "the recorder's peaks 10 dB or more below full scale.</li></ul>"
    "<h2>The take</h2><p>Start recording, and then play " AU_KIT_PLAY
    ". Two beeps mean that you turn. One high beep means "
    "that a sweep is coming, so sit still and look straight ahead. Four falling tones give you a minute to move the "
    "loudspeaker, and you may pause the player then. Four rising tones end the take.</p>"
    "<audio id='play' controls preload='metadata' src='" AU_KIT_PLAY "'></audio>\n";

static const char CLOSING[] =
    "<h2>The headphones</h2><p>Save the recording as take.wav. Put on your headphones over the microphones, and "
    "turn the volume down. Start a new recording, and play " AU_KIT_HEADPHONES
    ", which sweeps the left side and then the right. Save "
    "that as headphones.wav.</p><audio controls preload='metadata' src='" AU_KIT_HEADPHONES "'></audio>"
    "<h2>Then</h2><p>Put both files into this page's folder. The first command checks them, and the second makes your "
    "HRTF.</p>"
    "<p><code>auricle inspect take.wav --sweep " AU_KIT_SWEEP " --directions " AU_KIT_DIRECTIONS
    " --report check.html</code></p>"
    "<p><code>auricle upsample take.wav --sweep " AU_KIT_SWEEP " --directions " AU_KIT_DIRECTIONS " --headphones "
    "headphones.wav --grid 5deg -o mine.sofa --report mine.html</code></p>\n";

/* Its cone points down, before it is turned. */
static void draw_loudspeaker(au_string *page, double x, double y, double turn) {
    au_append(page,
              "<path class='source' transform='translate(%.0f %.0f) rotate(%.0f)' d='M-6 -12h12v8l7 9h-26l7 -9z'/>", x,
              y, turn);
}

static void draw_height(au_string *page, const au_kit_step *step) {
    double away = DISTANCE_CM * cos(step->elevation * AU_DEGREE);
    double up = DISTANCE_CM * sin(step->elevation * AU_DEGREE);
    double top = fmax(up, 0) + 20;
    au_append(page,
              "<h2>The loudspeaker at %g°</h2><figure class='step height' data-seconds='%d'>"
              "<svg viewBox='-40 %.0f 200 %.0f' role='img' aria-label='From the side'>"
              "<path class='track' d='M0 0H%.0fV%.0fL0 0'/><path class='head' d='M-22 48q0 -28 22 -28t22 28z'/>"
              "<path class='head' d='M12 -7l11 9l-11 5z'/><circle class='head' r='16'/>",
              step->elevation, step->cue_seconds, -top, top + fmax(20 - up, 52), away, -up);
    draw_loudspeaker(page, away, -up, 90 - step->elevation);
    au_append(page,
              "</svg><figcaption>Aim it at your head, %.0f cm %s your ears and %.0f cm in front of them.</figcaption>"
              "</figure><br>\n",
              fabs(up), up < 0 ? "below" : "above", away);
}

static void draw_turn(au_string *page, const au_kit_step *step, int number) {
    enum { RADIUS = 62 };
    long minutes = lround(2 * step->azimuth) % 720; /* on a clock's face */
    int shown_seconds = step->moves_loudspeaker ? step->sweep_seconds - 10 : step->cue_seconds;
    au_append(page,
              "<figure class='step' data-seconds='%d'><svg viewBox='-90 -104 180 190' role='img' "
              "aria-label='From above'><circle class='track' r='%d'/>",
              shown_seconds, RADIUS);
    for (int hour = 1; hour < 12; hour++)
        au_append(page, "<text x='%.0f' y='%.0f'>%d</text>", (RADIUS + 13) * sin(hour * M_PI / 6),
                  4 - (RADIUS + 13) * cos(hour * M_PI / 6), hour);
    draw_loudspeaker(page, 0, -RADIUS - 20, 0);
    au_append(page,
              "<g transform='rotate(%g)'><path class='line s0' d='M0 -26V-%dm-6 8l6 -8l6 8'/>"
              "<ellipse class='head' rx='30' ry='11' cy='4'/><path class='head' d='M-6 -13l6 -11l6 11z'/>"
              "<ellipse class='head' rx='14' ry='16'/></g></svg>",
              step->azimuth, RADIUS);
    au_append(page, "<figcaption><b>%d.</b> Face %ld:%02ld on the clock, ", number, minutes < 60 ? 12 : minutes / 60,
              minutes % 60);
    if (step->azimuth == 0 || step->azimuth == 180)
        au_append(page, "%s the loudspeaker.", step->azimuth == 0 ? "towards" : "with your back to");
    else
        au_append(page, "%g° %s of the loudspeaker.", fmin(step->azimuth, 360 - step->azimuth),
                  step->azimuth < 180 ? "right" : "left");
    au_append(page, "</figcaption></figure>\n");
}

au_status au_write_kit_page(const char *path, const au_kit *kit) {
    AU_SCOPE(scope);
    au_string page = {.arena = &scope};
    int moves = 0;
    for (int i = 0; i < kit->count; i++) moves += kit->steps[i].moves_loudspeaker;
    const char *finding =
        au_format(&scope, "The %d directions take %d minutes. You turn on a chair, and move the loudspeaker %s.",
                  kit->count, AU_CEIL_DIV(kit->seconds, 60),
                  moves == 0   ? "not at all"
                  : moves == 1 ? "once"
                  : moves == 2 ? "twice"
                               : "between its heights");
    AU_NEED(finding);
    au_page_begin(&page, "Measure your own ears", false);
    au_page_finding(&page, finding);
    au_append(&page, "%s", PREPARATIONS);
    for (int i = 0; i < kit->count; i++) {
        if (i == 0 || kit->steps[i].moves_loudspeaker) draw_height(&page, &kit->steps[i]);
        draw_turn(&page, &kit->steps[i], i + 1);
    }
    au_append(&page, "%s<script>\n%s</script>\n", CLOSING, au_kit_script);
    return au_page_write(&page, path);
}
