function settings = eeggpu_settings()
% Read what the installation recorded: the version, then the command with a word on each line.

file = fullfile(fileparts(fileparts(mfilename('fullpath'))), 'command.txt');
if ~exist(file, 'file')
    error('eeggpu:install', '%s is missing; run "eeggpu install-plugin EEGLAB_FOLDER"', file);
end
lines = regexp(fileread(file), '[^\r\n]+', 'match');
settings = struct('version', lines{1}, 'command', {lines(2:end)});
end
