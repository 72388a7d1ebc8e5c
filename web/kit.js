/* Marks the step that the kit's sound has reached, and keeps it in view. */
const sound = document.querySelector("#play");
sound.addEventListener("timeupdate", () => {
    const begun =
        [...document.querySelectorAll("[data-seconds]") ].filter(step => step.dataset.seconds <= sound.currentTime);
    const step = begun.pop();
    if (!step || step.classList.contains("now")) return;
    document.querySelector(".now")?.classList.remove("now");
    step.classList.add("now");
    step.scrollIntoView({block : "center", behavior : "smooth"});
});
