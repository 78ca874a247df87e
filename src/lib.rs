mod gate;
mod jose;
mod s2s;
