"""The page's own words, by their codes without "ui.". The page fills in what stays in braces."""

from hivest.notices import Notice

_NOTICES = (
    Notice("ui.tagline", "HIV incidence, estimated on this computer. Nothing is sent anywhere."),
    Notice("ui.language", "Language"),
    Notice("ui.steps", "Steps"),
    Notice("ui.files", "Files"),
    Notice("ui.review", "Review"),
    Notice("ui.fit", "Fit"),
    Notice("ui.read", "Read and compare"),
    Notice("ui.take", "Take away"),
    Notice("ui.next", "Next: {step}", step="{step}"),
    Notice("ui.start_again", "Start again with other files"),
    Notice("ui.confirm_start", "Put away these files and edits? Saved runs are kept."),
    Notice(
        "ui.keep_edits",
        "A file has been replaced. Apply your edits and settings to the new one too?",
    ),
    Notice("ui.close", "Close"),
    Notice("ui.working", "Working…"),
    Notice("ui.checking", "Checking the data…"),
    Notice(
        "ui.compiling",
        "Preparing the model for this computer. This is done once, in under a minute.",
    ),
    Notice(
        "ui.offline",
        "hivest is not answering. If it was stopped, start `hivest serve` again and open the new "
        "address. Finished runs are safe.",
    ),
    Notice(
        "ui.model_made",
        "This translation was made by a language model, and no native speaker has reviewed it.",
    ),
    # Files
    Notice("ui.drop", "Drop your files here"),
    Notice(
        "ui.drop_kinds", "Spectrum files, Excel or CSV tables, survey files, a folder or a zip."
    ),
    Notice("ui.choose_files", "Choose files"),
    Notice("ui.choose_folder", "Choose a folder"),
    Notice("ui.sending", "Opening {name}…", name="{name}"),
    Notice(
        "ui.unreadable", "{name} has changed or cannot be read; choose it again.", name="{name}"
    ),
    Notice("ui.needs", "What each method needs"),
    Notice("ui.example", "Example: {name}", name="{name}"),
    Notice("ui.examples_note", "The examples are made up, and describe no real country or person."),
    Notice("ui.your_files", "Your files"),
    Notice("ui.role_of", "What {name} is", name="{name}"),
    Notice("ui.unused", "Not used"),
    Notice("ui.unknown", "This file is not used. If it should be, choose what it is."),
    Notice("ui.not_taken", "The chosen method does not use this file."),
    Notice("ui.remove", "Remove"),
    Notice("ui.remove_file", "Remove {name}", name="{name}"),
    Notice(
        "ui.personal",
        "People's rows are never shown. hivest's copy is deleted when the fit ends or you leave "
        "this page.",
    ),
    Notice(
        "ui.deleted",
        "hivest has deleted its copy of these person-level files: {names}. To fit again, give "
        "them again.",
        names="{names}",
    ),
    Notice("ui.again", "Use the same files again"),
    Notice("ui.methods", "Methods that these files allow"),
    Notice("ui.no_method", "No method can use these files yet. See what each one needs."),
    Notice("ui.ready", "Ready"),
    Notice("ui.not_ready", "Cannot run yet"),
    Notice("ui.problem", "Problem:"),
    Notice("ui.warning", "Warning:"),
    Notice("ui.warnings", "Warnings: {n}", n="{n}"),
    Notice(
        "ui.on_options",
        "Messages name options as on the command line. Here, a choice such as --layout is made "
        "under 'Fit', and a table such as --data is dropped under 'Files' or typed under 'Review'.",
    ),
    Notice("ui.no_files", "Begin by dropping files, or with an example."),
    Notice("ui.plots", "The data"),
    # Review
    Notice(
        "ui.on_review",
        "Untick an observation or a site to leave it out, or click its point in a plot. To correct "
        "a figure, untick it and add the right one. Your files are never changed.",
    ),
    Notice("ui.nothing_to_edit", "There are no rows to switch or add here. Go on to the fit."),
    Notice("ui.use", "Use"),
    Notice("ui.use_row", "Use {name}", name="{name}"),
    Notice("ui.in_use", "{n} of {total} in use", n="{n}", total="{total}"),
    Notice("ui.search", "Find rows"),
    Notice("ui.more", "Show more"),
    Notice("ui.added", "Added"),
    Notice("ui.add", "Add rows"),
    Notice(
        "ui.on_adding",
        "Type, or paste cells from a spreadsheet, with or without their headings. Leave empty what "
        "you do not have. Every row here goes into the fit.",
    ),
    Notice("ui.cell", "{name}, row {n}", name="{name}", n="{n}"),
    Notice("ui.remove_row", "Remove row {n}", n="{n}"),
    Notice("ui.edits", "Edits: {n}", n="{n}"),
    Notice("ui.undo", "Undo all edits"),
    # Fit
    Notice("ui.choices", "Choices"),
    Notice("ui.on_choices", "The defaults suit most fits."),
    Notice("ui.run_name", "Name of this run"),
    Notice("ui.name_hint", "If it is left empty, the run is named after the data."),
    Notice("ui.all_settings", "All settings"),
    Notice(
        "ui.on_settings",
        "By their names in a configuration file; the manual explains them. An empty field keeps "
        "the value in grey. Separate a list with semicolons.",
    ),
    Notice("ui.changed", "Changed: {names}", names="{names}"),
    Notice("ui.reset", "Back to the defaults"),
    Notice("ui.start", "Start the fit"),
    Notice("ui.fits", "Fits"),
    Notice("ui.waiting", "Waiting for the fit before it"),
    Notice("ui.running", "Fitting"),
    Notice("ui.done", "Finished"),
    Notice("ui.failed", "Could not be fitted"),
    Notice("ui.cancelled", "Cancelled"),
    Notice("ui.cancelling", "Stopping…"),
    Notice("ui.cancel", "Cancel"),
    Notice("ui.open", "Open"),
    Notice("ui.goes_on", "The fit goes on if you close this tab."),
    # Runs
    Notice("ui.runs", "Saved runs"),
    Notice("ui.no_runs", "There are no runs yet. Each finished fit is saved here."),
    Notice("ui.choose_run", "Choose a run from the list."),
    Notice("ui.kept_in", "Kept in {folder}", folder="{folder}"),
    Notice("ui.not_converged", "Not converged"),
    Notice("ui.started_from", "Refitted quickly, starting from '{name}'", name="{name}"),
    Notice("ui.report", "Report"),
    Notice("ui.compare", "Compare"),
    Notice("ui.compare_with", "Compare with"),
    Notice("ui.last_fit", "{name} (the fit before)", name="{name}"),
    Notice(
        "ui.on_official", "Where the input has an official curve, it is drawn as a dashed line."
    ),
    Notice("ui.new_tab", "Open in a new tab, or print"),
    Notice("ui.reopen", "Edit and fit again"),
    Notice("ui.rename", "Rename"),
    Notice("ui.delete", "Delete"),
    Notice("ui.confirm_delete", "Delete the run '{name}' for good?", name="{name}"),
    Notice("ui.workbook", "Excel workbook"),
    Notice("ui.on_workbook", "A summary to read, and every estimate."),
    Notice("ui.on_report", "One file that opens in any browser, with no network."),
    Notice("ui.save_comparison", "Download this comparison"),
    Notice("ui.whole_run", "The whole run (zip)"),
    Notice(
        "ui.on_run",
        "The results, with the inputs, edits and settings. No person-level file is in it.",
    ),
    Notice("ui.command", "The command that repeats it"),
    Notice(
        "ui.on_command",
        "Unzip the whole run, open a terminal in its folder 'inputs', and type this. It gives the "
        "same numbers.",
    ),
    Notice(
        "ui.add_back", "First put your own copy of these in that folder: {names}.", names="{names}"
    ),
    Notice("ui.no_command", "This run was not made on this page, so its command is not known."),
    Notice("ui.copy", "Copy"),
    Notice("ui.copied", "Copied"),
)
WORDS: dict[str, str] = {notice.code.removeprefix("ui."): notice for notice in _NOTICES}
